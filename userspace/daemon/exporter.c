// SPDX-License-Identifier: MIT
/* No byte from the network reaches the daemon: see metrics/protocol.h for all that does. */
#include "daemon/exporter.h"

#include <arpa/inet.h>
#include <poll.h>
#include <signal.h>
#include <sys/pidfd.h>
#include <sys/wait.h>

#include "daemon/config.h"
#include "daemon/handover.h"
#include "daemon/ini_file.h"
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
#define ADDRESS_SIZE (INET6_ADDRSTRLEN + sizeof("[]:65535"))

static struct {
	union inet_address address;
	struct complaint state;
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

/* For each use, since a reload may have changed the policy. */
static int match_viewer(struct complaint *why)
{
	policy_match(&exporter.viewer);
	if (!policy_is_stranger(&exporter.viewer))
		return 0;
	return complain(
		why, -EPERM,
		"no policy matches uid %u, the daemon's 'metrics-user'; its configuration "
		"needs a section [policy NAME] with 'peer-user = %u' and 'see-status = yes'",
		exporter.viewer.uid, exporter.viewer.uid);
}

static int answer(void)
{
	CLEANUP(free_pointer) char *json = NULL;
	struct complaint why;

	if (match_viewer(&why) < 0)
		return send_text(EXPORTER_REFUSED, why.text);
	errno = 0;
	json = metrics_for(&exporter.viewer);
	/* Only errno tells that json-c has left something out. */
	return json && errno != ENOMEM ? send_text(EXPORTER_METRICS, json) : -ENOMEM;
}

/* With exporter.state saying why. The sweep reaps the process. */
static void try_again(void)
{
	log_error("metrics: %s", exporter.state.text);
	if (exporter.pidfd >= 0)
		pidfd_send_signal(exporter.pidfd, SIGKILL, NULL, 0);
	close_fd(&exporter.pidfd);
	close_fd(&exporter.socket);
	if (now_ns() - exporter.launched_ns > STABLE_NS)
		exporter.back_off_ns = 0;
	timer_start(&exporter.relaunch, back_off_take(&exporter.back_off_ns, MAX_BACK_OFF_NS));
}

static void lose(const char *what, int error)
{
	complain(&exporter.state, 0, "%s zygote-metrics: %s", what, strerror_own(-error));
	try_again();
}

static void asked(struct loop_op *op, int events)
{
	char byte;
	int ret = or_errno(recv(exporter.socket, &byte, 1, MSG_DONTWAIT));

	if (ret <= 0)
		return lose("lost", ret ?: -ECONNRESET);
	ret = answer();
	if (ret < 0)
		return lose("cannot answer", ret);
	timer_start(&exporter.rest, REST_NS);
}

static void await_question(struct loop_timer *timer)
{
	loop_poll(&exporter.reader, exporter.socket, POLLIN);
}

static pid_t launch(void)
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
	return pid;
}

/* The port may be held by the last daemon's zygote-metrics, which ends in a moment. */
static void relaunch(struct loop_timer *timer)
{
	char address[ADDRESS_SIZE];
	pid_t pid;

	exporter.launched_ns = now_ns();
	if (exporter.listener < 0)
		exporter.listener = listen_at(&exporter.address);
	format_address(address, &exporter.address);
	if (exporter.listener < 0) {
		complain(&exporter.state, 0,
			 "cannot listen on %s: %s; free that address, or change 'metrics-listen'",
			 address, strerror(-exporter.listener));
		return try_again();
	}
	pid = launch();
	if (pid < 0)
		return lose("cannot start", pid);
	complain(&exporter.state, 0, "http://%s/metrics shows what uid %u may see", address,
		 exporter.viewer.uid);
	log_line("metrics: pid %d: %s", pid, exporter.state.text);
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

static void init(void)
{
	exporter.reader.done = asked;
	timer_init(&exporter.rest, await_question);
	timer_init(&exporter.relaunch, relaunch);
}

void exporter_start(const struct config *config)
{
	if (!config->metrics_listen.any.sa_family)
		return;
	exporter.address = config->metrics_listen;
	exporter.setup =
		(struct exporter_setup){ config->system.user.uid, config->system.user.gid };
	exporter.viewer = viewer_of(config);
	init();
	relaunch(NULL);
}

int exporter_describe(struct complaint *what)
{
	if (!exporter.address.any.sa_family)
		return complain(what, 0, "no HTTP listener");
	if (exporter.pidfd < 0)
		return complain(what, -ESRCH, "%s; if that goes on, read the daemon's log",
				exporter.state.text);
	*what = exporter.state;
	return match_viewer(what);
}

/* An init that does not reap would keep it as a zombie. */
void exporter_stop(void)
{
	siginfo_t info;

	if (exporter.pidfd >= 0 && pidfd_send_signal(exporter.pidfd, SIGKILL, NULL, 0) == 0)
		waitid(P_PIDFD, exporter.pidfd, &info, WEXITED);
}

static const struct field exporter_fields[] = {
	FIELD(bytes, typeof(exporter), address),
	FIELD(bytes, typeof(exporter), setup),
	FIELD(chars, typeof(exporter), state.text),
	FIELD_RECORD(peer_fields, typeof(exporter), viewer),
	FIELD(fd, typeof(exporter), listener),
	FIELD(fd, typeof(exporter), socket),
	FIELD(fd, typeof(exporter), pidfd),
	FIELD(number, typeof(exporter), launched_ns),
	FIELD(number, typeof(exporter), back_off_ns),
	FIELD(op, typeof(exporter), reader),
	FIELD(timer, typeof(exporter), rest),
	FIELD(timer, typeof(exporter), relaunch),
	{ 0 },
};

void exporter_save(const char *name)
{
	if (exporter.address.any.sa_family)
		image_put_record(name, exporter_fields, &exporter);
}

void exporter_load(const struct item *record)
{
	init();
	image_get_fields(record, exporter_fields, &exporter);
}
