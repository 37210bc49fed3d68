// SPDX-License-Identifier: MIT
#include "bench/daemon.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/wait.h>

#include "bench/spawn.h"
#include "lib/json.h"
#include "lib/text.h"

#define PATIENCE_S 60

static bool has_ended(pid_t pid)
{
	siginfo_t info = { 0 };

	return waitid(P_PID, pid, &info, WEXITED | WNOHANG | WNOWAIT) < 0 || info.si_pid;
}

static int blame_log(int log)
{
	char text[4096] = { 0 }, *line;

	if (pread(log, text, sizeof(text) - 1, 0) <= 0)
		return fail(-EPIPE, "zygoted ended without a word");
	line = text_trim(text);
	return fail(-EPIPE, "%s", strrchr(line, '\n') ? strrchr(line, '\n') + 1 : line);
}

static int connect_all(pid_t pid, int log, const char *socket, struct zygote_client **clients,
		       unsigned int count)
{
	uint64_t deadline = now_ns() + PATIENCE_S * NSEC_PER_SEC;
	int ret;

	while ((ret = zygote_connect(socket, ZYGOTE_CONNECT_NO_RETRY, clients)) < 0 &&
	       now_ns() < deadline) {
		if (has_ended(pid))
			return blame_log(log);
		sleep_ms(2);
	}
	for (unsigned int i = 1; !ret && i < count; i++)
		ret = zygote_connect(socket, 0, &clients[i]);
	return ret;
}

static pid_t start_at(const char *socket, const char *engine, struct zygote_client **clients,
		      unsigned int count)
{
	CLEANUP(free_pointer) char *program = prefix_path("bin/zygoted");
	CLEANUP(close_fd) int log = memfd_create("log", MFD_CLOEXEC);
	const char *const argv[] = { program, "--socket", socket, "--engine", engine, NULL };
	pid_t pid;
	int ret;

	if (!program || log < 0)
		return fail(-errno, "cannot start zygoted: %m");
	pid = program_start(argv, (const int[]){ -1, log, log });
	ret = pid < 0 ? pid : connect_all(pid, log, socket, clients, count);
	if (ret < 0)
		program_stop(pid);
	return ret ?: pid;
}

pid_t daemon_start(const char *engine, struct zygote_client **clients, unsigned int count)
{
	char directory[] = "/tmp/zygote-bench.XXXXXX", socket[64], lock[80];
	pid_t pid;

	if (streq(engine, "module") && access("/dev/zygote", R_OK | W_OK) < 0)
		return skip("cannot open /dev/zygote: %m");
	if (!mkdtemp(directory))
		return fail(-errno, "cannot make a directory in /tmp: %m");
	snprintf(socket, sizeof(socket), "%s/socket", directory);
	snprintf(lock, sizeof(lock), "%s.lock", socket);
	pid = start_at(socket, engine, clients, count);
	/* At once, so that nothing is left however the benchmark ends. */
	unlink(socket);
	unlink(lock);
	rmdir(directory);
	return pid;
}

int daemon_ask(struct zygote_client *client, const char *name, struct daemon_status *status)
{
	CLEANUP(free_pointer) char *text = NULL;
	struct json_object *all, *template;
	int ret = zygote_status(client, &text);

	if (ret < 0)
		return ret;
	all = json_tokener_parse(text);
	template = template_in(all, name);
	*status = (struct daemon_status){
		.pid = number_in(all, "pid"),
		.system_server = number_in(all, "system_server"),
		.template = number_in(template, "pid"),
		.pool_is_full = number_in(template, "embryos") >= number_in(template, "pool"),
	};
	json_object_put(all);
	return template ? 0 : fail(-ENOENT, "the daemon has no template '%s'", ESCAPED(name));
}

int daemon_await_pool(struct zygote_client *client, const char *template, pid_t daemon,
		      struct turn *turn)
{
	uint64_t deadline = now_ns() + PATIENCE_S * NSEC_PER_SEC;
	struct daemon_status status;

	do {
		uint64_t cpu = cpu_of(daemon);
		int ret = daemon_ask(client, template, &status);

		if (ret < 0)
			return ret;
		/* Also after the last answer, so that a request finds the daemon asleep. */
		sleep_ms(1);
		if (status.pool_is_full) {
			turn->rest_cpu_ns += cpu_of(daemon) - cpu;
			return 0;
		}
		sleep_ms(2);
	} while (now_ns() < deadline);
	return fail(-ETIMEDOUT, "the pool is not full after %d seconds", PATIENCE_S);
}
