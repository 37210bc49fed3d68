// SPDX-License-Identifier: MIT
/* Jobs from a private daemon, through libzygote's public calls. */
#include <linux/landlock.h>
#include <sys/epoll.h>
#include <sys/param.h>
#include <sys/syscall.h>

#include "bench/daemon.h"
#include "bench/hops.h"
#include "bench/trace.h"

#define TEMPLATE "job"
#define OWN_SETTINGS 8
#define COUNTED_JOBS 512

static struct {
	struct workshop *shop;
	pid_t daemon, teardown;
	struct zygote_client **clients;
	struct zygote_command *model;
	int epoll;		  /* -1 if only one client at a time waits */
	struct zygote_job **jobs; /* for each ticket */
	struct ticket *awaited;
	uint64_t jobs_cpu_ns, idle_rss_kb;
} self = { .epoll = -1 };

static const char **set(const char **settings, const char *key, const char *value)
{
	*settings++ = key;
	*settings++ = value;
	return settings;
}

static int start_template(const struct spawn_work *work)
{
	const char *settings[2 * (OWN_SETTINGS + MAX_SETTINGS) + 1] = { 0 }, **at = settings;

	/* An emulator's clock can leap while it waits for a file. */
	at = set(at, "preload-timeout", "1d");
	if (work->python)
		at = set(set(at, "python", python_path), "preload", "numpy, pandas, scipy.stats");
	else
		at = set(at, "library", "./job.so");
	if (work->small_pages)
		at = set(at, "huge-pages", "no");
	if (work->sandboxed)
		at = set(set(set(at, "sandbox", "yes"), "read", "/usr"), "write", "/tmp");
	memcpy(at, more_settings, sizeof(more_settings));
	return zygote_start_template(self.clients[0], TEMPLATE, settings);
}

static int make_model(struct workshop *shop)
{
	int ret = zygote_command_new(TEMPLATE, &self.model);

	ret = ret ?: zygote_command_inherit(self.model, ZYGOTE_INHERIT_ENVIRONMENT);
	ret = ret ?: zygote_command_set_fd(self.model, STDOUT_FILENO, shop->output);
	if (ret < 0 || !shop->work->python)
		return ret;
	return zygote_command_inherit(self.model, ZYGOTE_INHERIT_DIRECTORY)	       ?:
		       zygote_command_set_fd(self.model, STDIN_FILENO, STDIN_FILENO)   ?:
		       zygote_command_set_fd(self.model, STDERR_FILENO, STDERR_FILENO) ?:
		       zygote_command_add_arg(self.model, "groupby.py");
}

static int watch_clients(struct workshop *shop)
{
	self.epoll = epoll_create1(EPOLL_CLOEXEC);
	for (unsigned int i = 0; i < shop->nr_clients; i++) {
		struct epoll_event event = { .events = EPOLLIN, .data.ptr = self.clients[i] };
		int fd = zygote_fd(self.clients[i]);

		if (fd < 0)
			return fd;
		if (epoll_ctl(self.epoll, EPOLL_CTL_ADD, fd, &event) < 0)
			return fail(-errno, "cannot watch a client: %m");
	}
	return 0;
}

static int zygote_settle(struct turn *turn)
{
	int ret = daemon_await_pool(self.clients[0], TEMPLATE, self.daemon, turn);

	/* The thread is the whole machine's, and may never be done. */
	for (int tries = 1000; self.teardown && tries && is_runnable(self.teardown); tries--)
		sleep_ms(1);
	return ret;
}

static int park_children(unsigned int count)
{
	struct zygote_command *command = NULL;
	int ret = zygote_command_copy(self.model, &command) ?:
							      zygote_command_add_arg(command, "park");

	for (unsigned int i = 0; !ret && i < count; i++) {
		struct zygote_job *job = NULL;

		ret = zygote_spawn(self.clients[0], command, 0, &job);
		zygote_job_free(job);
	}
	zygote_command_free(command);
	return ret;
}

/* The machine's lack, as against a fault of Zygote's. */
static int check_sandboxes(void)
{
	if (syscall(SYS_landlock_create_ruleset, NULL, 0, LANDLOCK_CREATE_RULESET_VERSION) < 0)
		return skip("the kernel has no Landlock: %m");
	return check_namespaces();
}

static int zygote_start(struct workshop *shop)
{
	const struct spawn_work *work = shop->work;
	int ret = work->sandboxed ? check_sandboxes() : 0;

	self.shop = shop;
	self.clients = calloc(shop->nr_clients, sizeof(struct zygote_client *));
	self.jobs = calloc(shop->nr_tickets, sizeof(struct zygote_job *));
	if (ret < 0 || !self.clients || !self.jobs)
		return ret ?: fail_memory();
	self.daemon = daemon_start(shop->spawner->flavour, self.clients, shop->nr_clients);
	if (self.daemon < 0)
		return self.daemon;
	if (shop->spawner == &module_spawner)
		self.teardown = find_kernel_thread("zygote_teardown");
	ret = start_template(work) ?: make_model(shop) ?: zygote_settle(&(struct turn){ 0 });
	self.idle_rss_kb = rss_of(self.daemon);
	if (ret == 0 && work->timing == SUSTAINED && shop->nr_clients > 1)
		ret = watch_clients(shop);
	return ret ?: park_children(work->live);
}

static int take_end(struct workshop *shop, struct zygote_job *job)
{
	struct ticket *ticket = zygote_job_data(job);
	int ret = 0;

	ticket_end(shop, ticket, zygote_job_status(job));
	ticket->pid = zygote_job_pid(job);
	self.jobs_cpu_ns += zygote_job_user_ns(job) + zygote_job_system_ns(job);
	if (zygote_job_state(job) == ZYGOTE_JOB_FAILED)
		ret = fail(-EIO, "%s", zygote_job_message(job));
	else if (zygote_job_cold_reason(job))
		ret = fail(-EIO, "a job started cold: %s", zygote_job_cold_reason(job));
	zygote_job_free(job);
	return ret;
}

static int exchange(struct workshop *shop, struct zygote_client *client)
{
	int ret = zygote_process(client);
	struct zygote_job *job;

	while (ret >= 0 && (job = zygote_next_job(client)))
		if (zygote_job_state(job) >= ZYGOTE_JOB_EXITED)
			ret = take_end(shop, job);
	return MIN(ret, 0);
}

static int queue(struct workshop *shop, struct ticket *ticket)
{
	struct zygote_job **job = &self.jobs[ticket - shop->tickets];
	struct zygote_command *command = NULL;
	int ret = zygote_command_copy(self.model, &command);

	for (const char **arg = ticket->args; !ret && *arg; arg++)
		ret = zygote_command_add_arg(command, *arg);
	ret = ret ?: zygote_submit(self.clients[ticket->client], command, 0, job);
	if (ret == 0)
		zygote_job_set_data(*job, ticket);
	zygote_command_free(command);
	return ret;
}

static int zygote_submit_batch(struct workshop *shop, struct ticket *tickets)
{
	int ret = 0;

	for (unsigned int i = 0; !ret && i < shop->batch; i++)
		ret = queue(shop, &tickets[i]);
	self.awaited = tickets;
	if (shop->work->marks_hops)
		hops_note_queued();
	return ret < 0 || self.epoll < 0 ? ret : exchange(shop, self.clients[tickets->client]);
}

static int zygote_collect(struct workshop *shop)
{
	struct epoll_event events[64];
	int count, ret = 0;

	if (self.epoll < 0) {
		struct zygote_job *job = self.jobs[self.awaited++ - shop->tickets];

		zygote_job_wait(job);
		return take_end(shop, job);
	}
	count = epoll_wait(self.epoll, events, ARRAY_SIZE(events), -1);
	for (int i = 0; !ret && i < count; i++)
		ret = exchange(shop, events[i].data.ptr);
	return ret;
}

/*
 * The template, its embryos and its jobs are all the daemon's children. What a job reports is
 * exact, but leaves out the processes that make and keep its sandbox.
 */
static uint64_t zygote_cpu(struct workshop *shop)
{
	return cpu_of(self.daemon) + sum_over_children(self.daemon, cpu_of) +
	       (shop->work->sandboxed ? cpu_of_reaped(self.daemon) : self.jobs_cpu_ns);
}

static int count_calls(struct workshop *shop, struct findings *findings)
{
	CLEANUP(close_fd) int counter = trace_count_calls(self.daemon);
	unsigned int jobs = ALIGN_UP(COUNTED_JOBS, shop->batch);
	uint64_t calls;
	int ret;

	if (counter < 0) {
		findings_note(findings, "no count of system calls: %s", zygote_error());
		return 0;
	}
	ret = workshop_run(shop, jobs);
	if (ret == 0 && read(counter, &calls, sizeof(calls)) != sizeof(calls))
		ret = fail(-errno, "cannot read the count of system calls: %m");
	if (ret == 0)
		findings_add(findings, "daemon_calls_per_job", (double)calls / jobs);
	return ret;
}

static int zygote_inspect(struct workshop *shop, struct findings *findings)
{
	const struct spawn_work *work = shop->work;
	struct daemon_status status;
	int ret = daemon_ask(self.clients[0], TEMPLATE, &status);

	if (ret < 0)
		return ret;
	if (*more_settings)
		findings_note(findings, "not the default settings");
	if (work->live) {
		double grown_kb = (double)rss_of(self.daemon) - (double)self.idle_rss_kb;

		findings_add(findings, "daemon_idle_rss_kb", (double)self.idle_rss_kb);
		findings_add(findings, "daemon_bytes_per_child", grown_kb * 1024 / work->live);
	} else {
		findings_add(findings, "pss_kb",
			     (double)(sum_over_children(self.daemon, pss_of) -
				      pss_of(status.system_server)));
	}
	if (work->marks_hops)
		return hops_measure(shop, self.daemon, findings);
	return work->counts_calls ? count_calls(shop, findings) : 0;
}

static void zygote_stop(void)
{
	for (unsigned int i = 0; self.clients && i < self.shop->nr_clients; i++)
		zygote_disconnect(self.clients[i]);
	program_stop(self.daemon);
}

#define ENGINE(name)                                                                     \
	{                                                                                \
		.flavour = (name), .start = zygote_start, .submit = zygote_submit_batch, \
		.collect = zygote_collect, .cpu = zygote_cpu, .stop = zygote_stop,       \
		.settle = zygote_settle, .inspect = zygote_inspect                       \
	}

const struct spawner module_spawner = ENGINE("module"), plain_spawner = ENGINE("plain");
