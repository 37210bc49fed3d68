// SPDX-License-Identifier: MIT
/* No byte from the network reaches the daemon: see metrics/protocol.h for all that does. */
#include "daemon/exporter.h"

#include <arpa/inet.h>
#include <poll.h>
#include <signal.h>
#include <sys/pidfd.h>
#include <sys/wait.h>

#include "daemon/config.h"
#include "daemon/ini_file.h"
#include "daemon/listener.h"
#include "daemon/loop.h"
#include "daemon/metrics.h"
#include "daemon/runtime.h"
#include "lib/back_off.h"
#include "lib/text.h"
#include "metrics/protocol.h"

#define BACKLOG 128
#define MAX_BACK_OFF_NS (60 * NSEC_PER_SEC)
/* After each answer, which bounds what any number of clients can cost the loop. */
#define REST_NS (100 * NSEC_PER_MSEC)
/* The last daemon's zygote-metrics holds the port until it has seen that daemon go. */
#define LINGER_NS NSEC_PER_SEC
#define PROBE_EVERY_US 20000
#define ADDRESS_SIZE (INET6_ADDRSTRLEN + sizeof("[]:65535"))

static struct {
	struct exporter_setup setup;
	struct peer viewer;
	int listener;
	int socket;
	int pidfd;
	uint64_t launched_ns;
	uint64_t back_off_ns;
	struct loop_op reader;
	struct loop_timer rest;
	struct loop_timer relaunch;
} exporter = { .listener = -1, .socket = -1, .pidfd = -1 };

static bool parse_host(char *host, uint16_t port, union inet_address *address)
{
	size_t length = strlen(host);

	if (host[0] != '[' || host[length - 1] != ']') {
		address->v4 = (struct sockaddr_in){ .sin_family = AF_INET, .sin_port = port };
		return inet_pton(AF_INET, host, &address->v4.sin_addr) == 1;
	}
	host[length - 1] = '\0';
	address->v6 = (struct sockaddr_in6){ .sin6_family = AF_INET6, .sin6_port = port };
	return inet_pton(AF_INET6, host + 1, &address->v6.sin6_addr) == 1;
}

int setting_inet_address(const struct setting *setting, char *value, void *member,
			 struct complaint *why)
{
	const char *text = ini_unquote(value), *colon = strrchr(text, ':');
	char host[ADDRESS_SIZE] = "127.0.0.1";
	int64_t port;

	if (colon)
		snprintf(host, sizeof(host), "%.*s", (int)(colon - text), text);
	if (parse_int(colon ? colon + 1 : text, 10, 0, UINT16_MAX, &port) == 0 &&
	    parse_host(host, htons(port), member))
		return 0;
	return complain(why, -EINVAL,
			"a port, or an address in numbers and a port, such as 127.0.0.1:9650 or "
			"[::1]:9650");
}

static const char *format_address(char text[ADDRESS_SIZE], const union inet_address *address)
{
	char host[INET6_ADDRSTRLEN];

	if (address->any.sa_family == AF_INET)
		snprintf(text, ADDRESS_SIZE, "%s:%u", inet_ntoa(address->v4.sin_addr),
			 ntohs(address->v4.sin_port));
	else
		snprintf(text, ADDRESS_SIZE, "[%s]:%u",
			 inet_ntop(AF_INET6, &address->v6.sin6_addr, host, sizeof(host)),
			 ntohs(address->v6.sin6_port));
	return text;
}

/* A port of 0 in @address becomes the one that the kernel chose. */
static int listen_at(union inet_address *address)
{
	CLEANUP(close_fd)
	int fd = socket(address->any.sa_family, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
	socklen_t size = sizeof(*address);

	if (fd < 0 || setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){ 1 }, sizeof(int)) < 0 ||
	    bind(fd, &address->any, size) < 0 || listen(fd, BACKLOG) < 0 ||
	    getsockname(fd, &address->any, &size) < 0)
		return -errno;
	return take_fd(&fd);
}

static int send_text(enum exporter_message type, const char *text)
{
	struct wire_message message = { .type = type, .head = text, .head_size = strlen(text) + 1 };

	return wire_send(exporter.socket, &message, MSG_DONTWAIT);
}

static int answer(void)
{
	CLEANUP(free_pointer) char *json = NULL;
	struct complaint why;

	/* Each time, since a reload may have changed the policy. */
	policy_match(&exporter.viewer);
	if (policy_is_stranger(&exporter.viewer)) {
		complain(
			&why, 0,
			"no policy matches uid %u, the daemon's 'metrics-user'; its configuration "
			"needs a section [policy NAME] with 'peer-user = %u' and 'see-status = yes'",
			exporter.viewer.uid, exporter.viewer.uid);
		return send_text(EXPORTER_REFUSED, why.text);
	}
	json = metrics_for(&exporter.viewer);
	return json ? send_text(EXPORTER_METRICS, json) : -ENOMEM;
}

/* The sweep reaps it. */
static void lose(const char *what, int error)
{
	log_error("metrics: %s: %s; starting zygote-metrics again", what, strerror(-error));
	if (exporter.pidfd >= 0)
		pidfd_send_signal(exporter.pidfd, SIGKILL, NULL, 0);
	close_fd(&exporter.pidfd);
	close_fd(&exporter.socket);
	if (now_ns() - exporter.launched_ns > STABLE_NS)
		exporter.back_off_ns = 0;
	timer_start(&exporter.relaunch, back_off_take(&exporter.back_off_ns, MAX_BACK_OFF_NS));
}

static void asked(struct loop_op *op, int events)
{
	char byte;
	int ret = or_errno(recv(exporter.socket, &byte, 1, MSG_DONTWAIT));

	if (ret <= 0)
		return lose("lost the listener", ret ?: -ECONNRESET);
	ret = answer();
	if (ret < 0)
		return lose("cannot answer the listener", ret);
	timer_start(&exporter.rest, REST_NS);
}

static void await_question(struct loop_timer *timer)
{
	loop_poll(&exporter.reader, exporter.socket, POLLIN);
}

static int launch(void)
{
	CLEANUP(close_fd) int theirs = -1;
	int pair[2];
	pid_t pid;

	if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, pair) < 0)
		return -errno;
	exporter.socket = pair[0];
	theirs = pair[1];
	if (send(exporter.socket, &exporter.setup, sizeof(exporter.setup), MSG_DONTWAIT) < 0)
		return -errno;
	pid = runtime_launch_own("zygote-metrics", (int[]){ theirs, exporter.listener }, 2);
	if (pid < 0)
		return pid;
	exporter.pidfd = pidfd_open(pid, 0);
	if (exporter.pidfd < 0)
		return -errno;
	log_line("metrics: pid %d", pid);
	return 0;
}

static void relaunch(struct loop_timer *timer)
{
	int ret;

	exporter.launched_ns = now_ns();
	ret = launch();
	if (ret < 0)
		return lose("cannot start the listener", ret);
	await_question(NULL);
}

static struct peer viewer_of(const struct config *config)
{
	struct identity user = config->metrics_user;

	if (user.uid == (uid_t)-1)
		user = (struct identity){ .uid = config->system.user.uid,
					  .gid = config->system.user.gid };
	return (struct peer){
		.uid = user.uid,
		.gid = user.gid,
		.groups = user.groups,
		.nr_groups = user.nr_groups,
	};
}

void exporter_start(const struct config *config)
{
	union inet_address address = config->metrics_listen;
	uint64_t patient_until_ns = now_ns() + LINGER_NS;
	char text[ADDRESS_SIZE];

	if (!address.any.sa_family)
		return;
	while ((exporter.listener = listen_at(&address)) == -EADDRINUSE &&
	       now_ns() < patient_until_ns)
		usleep(PROBE_EVERY_US);
	if (exporter.listener < 0) {
		listener_close();
		log_fatal(
			"cannot listen on %s for metrics: %s; change 'metrics-listen' in [daemon]",
			format_address(text, &address), strerror(-exporter.listener));
	}
	exporter.setup =
		(struct exporter_setup){ config->system.user.uid, config->system.user.gid };
	exporter.viewer = viewer_of(config);
	log_line("metrics: http://%s/metrics shows what uid %u may see",
		 format_address(text, &address), exporter.viewer.uid);
	exporter.reader.done = asked;
	timer_init(&exporter.rest, await_question);
	timer_init(&exporter.relaunch, relaunch);
	timer_start(&exporter.relaunch, 0);
}

/* An init that does not reap would keep it as a zombie. */
void exporter_stop(void)
{
	siginfo_t info;

	if (exporter.pidfd >= 0 && pidfd_send_signal(exporter.pidfd, SIGKILL, NULL, 0) == 0)
		waitid(P_PIDFD, exporter.pidfd, &info, WEXITED);
}
