// SPDX-License-Identifier: MIT
/*
 * zygote-metrics: serves the daemon's metrics over HTTP, so that the daemon, which may be root,
 * reads nothing from the network. It ends when the daemon does.
 */
#include <fcntl.h>

#include "lib/confine.h"
#include "lib/wire.h"
#include "metrics/clients.h"
#include "metrics/confine.h"
#include "metrics/prometheus.h"
#include "metrics/protocol.h"

/* After an accept() that will fail again at once, as for want of descriptors. */
#define PAUSE_MS 10

enum {
	AT_DAEMON = MAX_CLIENTS,
	AT_LISTENER,
	NR_SOURCES
};

static void check(int ret, const char *what)
{
	if (ret >= 0)
		return;
	fprintf(stderr, "zygote-metrics: cannot %s: %s\n", what, strerror(-ret));
	_exit(EXIT_FAILURE);
}

static void confine(void)
{
	CLEANUP(close_fd) int null = open("/dev/null", O_RDWR | O_CLOEXEC);
	struct exporter_setup setup;

	check(or_errno(null), "open /dev/null");
	check(or_errno(dup2(null, STDIN_FILENO)), "close its input");
	check(or_errno(dup2(null, STDOUT_FILENO)), "close its output");
	check(or_errno(chdir("/")), "leave the daemon's directory");
	check(recv(EXPORTER_DAEMON_FD, &setup, sizeof(setup), 0) == sizeof(setup) ? 0 : -EPROTO,
	      "hear the daemon");
	check(become_user(setup.uid, setup.gid), "run as the [system] user");
	check(drop_privileges(), "drop its privileges");
	/* json-c seeds its hashes at its first object, perhaps from a file. */
	json_object_put(json_tokener_parse("{\"a\":0}"));
	check(filter_system_calls(), "filter its system calls");
}

static struct response *render(const struct wire_frame *frame)
{
	CLEANUP(free_json) json_object *metrics = NULL;
	CLEANUP(free_pointer) char *body = NULL;
	const char *text = wire_strings(frame);
	size_t size;
	FILE *out;

	if (text && frame->type == EXPORTER_METRICS)
		metrics = json_tokener_parse(text);
	out = metrics || (text && frame->type == EXPORTER_REFUSED) ? open_memstream(&body, &size) :
								     NULL;
	if (!out)
		return NULL;
	if (metrics)
		prometheus_print(out, metrics);
	else
		fprintf(out, "%s\n", text);
	return fclose(out) == 0 ? response_new(metrics ? HTTP_OK : HTTP_FORBIDDEN, body) : NULL;
}

/* False once it is gone. */
static bool hear_daemon(void)
{
	CLEANUP(response_put) struct response *response = NULL;
	static struct wire_buffer buffer;
	struct wire_reader reader;
	struct wire_frame frame;

	if (wire_receive(EXPORTER_DAEMON_FD, &buffer, 0, &reader) < 0)
		return false;
	if (wire_reader_next(&reader, &frame) > 0)
		response = render(&frame);
	wire_reader_end(&reader);
	clients_answer(response);
	return true;
}

static void accept_one(void)
{
	int ret = clients_accept(EXPORTER_LISTENER_FD);

	if (ret < 0 && ret != -EAGAIN && ret != -ECONNABORTED)
		poll(NULL, 0, PAUSE_MS);
}

int main(void)
{
	struct pollfd fds[NR_SOURCES];
	bool has_asked = false;

	confine();
	for (;;) {
		int timeout_ms = clients_prepare(fds);
		int listener = clients_have_room() ? EXPORTER_LISTENER_FD : -1;

		fds[AT_DAEMON] = (struct pollfd){ EXPORTER_DAEMON_FD, POLLIN, 0 };
		fds[AT_LISTENER] = (struct pollfd){ listener, POLLIN, 0 };
		if (poll(fds, NR_SOURCES, timeout_ms) < 0 && errno != EINTR)
			check(-errno, "wait");
		clients_serve(fds);
		if (fds[AT_DAEMON].revents && !hear_daemon())
			_exit(EXIT_SUCCESS);
		if (fds[AT_DAEMON].revents)
			has_asked = false;
		if (!has_asked && clients_take_questions())
			has_asked = send(EXPORTER_DAEMON_FD, "?", 1, MSG_NOSIGNAL) == 1;
		if (fds[AT_LISTENER].revents)
			accept_one();
	}
}
