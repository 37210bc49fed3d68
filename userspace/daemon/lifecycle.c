// SPDX-License-Identifier: MIT
#include "daemon/lifecycle.h"

#include <poll.h>
#include <signal.h>
#include <sys/signalfd.h>
#include <sys/wait.h>

#include "daemon/listener.h"
#include "daemon/logs.h"
#include "daemon/notify.h"
#include "daemon/peer_log.h"
#include "daemon/reload.h"
#include "daemon/services.h"
#include "daemon/system_server.h"
#include "daemon/template.h"
#include "daemon/upgrade.h"

/* For killed processes to be reaped, and their clients to read of it. */
#define GRACE_NS (2 * NSEC_PER_SEC)

static enum {
	SERVING,
	DRAINING,
	KILLING,
	LEAVING
} phase;
static const struct config *config;
static struct loop_timer deadline;
static struct loop_op watcher;
static int signal_fd;
static bool has_failed;

bool lifecycle_is_draining(void)
{
	return phase != SERVING;
}

static void remove_templates(void)
{
	struct template *template;

	while ((template = list_first(&templates, struct template, link)))
		template_remove(template);
}

static void kill_if_attached(struct job *job, void *data)
{
	if (job->requester.connection)
		job_signal(job, SIGKILL, true);
}

static void next_phase(struct loop_timer *timer)
{
	if (phase == SERVING) {
		phase = DRAINING;
		log_line("draining: %u jobs to wait for", job_counts.attached);
		notify_stopping();
		listener_close();
		timer_start(&deadline, config->drain_timeout_ns);
	} else if (phase == DRAINING) {
		phase = KILLING;
		log_line("killing %u jobs", job_counts.attached);
		remove_templates();
		timer_start(&deadline, GRACE_NS);
	} else {
		phase = LEAVING;
	}
}

void lifecycle_fail(const char *reason)
{
	log_error("exiting: %s", reason);
	has_failed = true;
	while (phase < KILLING)
		next_phase(NULL);
}

static void got_signal(struct loop_op *op, int result)
{
	struct signalfd_siginfo signal;
	struct complaint why;

	while (read(signal_fd, &signal, sizeof(signal)) == sizeof(signal)) {
		if (signal.ssi_signo != SIGHUP)
			next_phase(NULL);
		else if (phase == SERVING && reload(NULL, NULL, &why) < 0)
			log_line("nothing is reloaded: %s", why.text);
	}
	loop_poll(&watcher, signal_fd, POLLIN);
}

void lifecycle_init(const struct config *daemon_config)
{
	static const int handled[] = { SIGTERM, SIGINT, SIGHUP };
	sigset_t signals;

	config = daemon_config;
	signal(SIGPIPE, SIG_IGN);
	signal(SIGXFSZ, SIG_IGN);
	sigemptyset(&signals);
	for (size_t i = 0; i < ARRAY_SIZE(handled); i++)
		sigaddset(&signals, handled[i]);
	sigprocmask(SIG_BLOCK, &signals, NULL);
	signal_fd = signalfd(-1, &signals, SFD_CLOEXEC | SFD_NONBLOCK);
	if (signal_fd < 0)
		log_fatal("cannot watch for signals: %m");
	timer_init(&deadline, next_phase);
	watcher.done = got_signal;
	loop_poll(&watcher, signal_fd, POLLIN);
}

static bool is_drained(void)
{
	return !job_counts.attached && !job_counts.sent && !connections_have_replies();
}

/*
 * An init that does not reap, as in many containers, would keep them as zombies. A dropped
 * template could make this wait for ever.
 */
static void end_templates(void)
{
	pid_t groups[3 * MAX_TEMPLATES];
	struct instance *instance;
	size_t count = 0;
	siginfo_t info;

	list_for_each(instance, &instances, link)
		if (instance->stage != RETIRED && instance->group > 0 &&
		    !instance->template->config->dropped)
			groups[count++] = instance->group;
	remove_templates();
	while (count--)
		while (waitid(P_PGID, groups[count], &info, WEXITED | __WALL) == 0)
			continue;
}

static void turn_while_services_run(uint64_t limit_ns)
{
	phase = KILLING;
	timer_start(&deadline, limit_ns);
	while (services_have_processes() && phase != LEAVING)
		loop_turn();
}

/* The bus ends with the daemon, so nobody could reach them. Another signal cuts the wait short. */
static void end_services(void)
{
	turn_while_services_run(services_signal(SIGTERM));
	services_signal(SIGKILL);
	turn_while_services_run(GRACE_NS);
}

int lifecycle_run(void)
{
	while (phase == SERVING || (phase != LEAVING && !is_drained())) {
		loop_turn();
		upgrade_if_asked(config);
		/* On every turn, for jobs that were on their way to starting. */
		if (phase >= KILLING)
			jobs_visit(kill_if_attached, NULL);
	}
	system_server_stop();
	end_services();
	end_templates();
	loop_settle(GRACE_NS);
	logs_sum_up();
	peer_log_sum_up();
	log_line("stopped");
	return has_failed ? EXIT_FAILURE : EXIT_SUCCESS;
}
