// SPDX-License-Identifier: MIT
/*
 * The checks of the machine are the daemon's own (daemon/checks.c), since it is the daemon's
 * identity, namespaces and limits that count. Where none will make them, a zygoted started from
 * here does, and ends.
 */
#include "cli/doctor.h"

#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <spawn.h>
#include <stdarg.h>
#include <sys/wait.h>

#include "lib/client/address.h"
#include "lib/client/error.h"
#include "lib/text.h"

#define DEFAULT_PATIENCE_NS (10 * NSEC_PER_SEC)

static const int exit_statuses[NR_LEVELS] = { [LEVEL_WARNING] = 1, [LEVEL_ERROR] = 2 };

void find(struct visit *visit, const char *check, enum level level, const char *format, ...)
{
	char raw[MAX_MESSAGE], message[MAX_MESSAGE];
	va_list args;

	va_start(args, format);
	vsnprintf(raw, sizeof(raw), format, args);
	va_end(args);
	add_finding(visit->findings, check, level, text_escape(message, sizeof(message), raw));
}

/* The library would wait for ever, so the first question is asked without it. */
static bool answers_within(int socket, uint64_t patience_ns)
{
	wire_send(socket, &(struct wire_message){ .type = WIRE_STATUS, .id = 1 }, MSG_DONTWAIT);
	return poll(&(struct pollfd){ socket, POLLIN, 0 }, 1, (int)(patience_ns / NSEC_PER_MSEC)) >
	       0;
}

static bool examine_socket(struct visit *visit, uint64_t patience_ns)
{
	struct address address = { .personal = false };
	CLEANUP(close_fd) int socket = address_find(&address, NULL) ?: address_connect(NULL, false);
	bool answers = socket >= 0 && answers_within(socket, patience_ns);

	if (address.personal && nobody_listens(socket))
		find(visit, "socket", LEVEL_NOTE, "no daemon is at %s; 'zygote start' starts one",
		     address.path);
	else if (nobody_listens(socket))
		find(visit, "socket", LEVEL_ERROR,
		     "no daemon is at %s; start zygoted, or set ZYGOTE_SOCKET to its socket",
		     address.path);
	else if (socket < 0)
		find(visit, "socket", LEVEL_ERROR, "%s%s", zygote_error(),
		     strstr(zygote_error(), "; ") ? "" :
						    "; see that ZYGOTE_SOCKET names zygoted's");
	else if (!answers)
		find(visit, "socket", LEVEL_ERROR,
		     "the daemon at %s has not answered in %g s; see whether it is stopped, and "
		     "read its log",
		     address.path, (double)patience_ns / NSEC_PER_SEC);
	else
		find(visit, "socket", LEVEL_OK, "%s", address.path);
	return answers;
}

static void examine_daemon(struct visit *visit)
{
	const char *version;

	if (zygote_connect(NULL, ZYGOTE_CONNECT_NO_RETRY, &visit->client) < 0 ||
	    ask_for_json(visit->client, WIRE_STATUS, &visit->status) < 0)
		return find(visit, "daemon", LEVEL_ERROR, "%s", zygote_error());
	version = text_in(visit->status, "version");
	if (json_object_get_boolean(member_of(visit->status, "draining")))
		find(visit, "daemon", LEVEL_ERROR, "it is shutting down; start it again");
	else if (!streq(version, ZYGOTE_VERSION))
		find(visit, "daemon", LEVEL_WARNING,
		     "it is version %s, and this command " ZYGOTE_VERSION
		     "; start zygoted again from the same installation",
		     version);
	else
		find(visit, "daemon", LEVEL_OK, "version %s, pid %s", version,
		     text_in(visit->status, "pid"));
}

static int spawn_examiner(int output, pid_t *pid)
{
	char program[PATH_MAX], *argv[] = { program, "--examine", NULL };
	posix_spawn_file_actions_t actions;
	int error = find_sibling(program, "zygoted");

	if (error)
		return error;
	posix_spawn_file_actions_init(&actions);
	error = posix_spawn_file_actions_adddup2(&actions, output, STDOUT_FILENO) ?:
			posix_spawn(pid, program, &actions, NULL, argv, environ);
	posix_spawn_file_actions_destroy(&actions);
	return error ? fail(-error, "cannot start %s: %s", ESCAPED(program), strerror(error)) : 0;
}

static int ask_new_zygoted(json_object **checks)
{
	int ends[2], ret;
	pid_t pid = 0;

	if (pipe2(ends, O_CLOEXEC) < 0)
		return fail(-errno, "cannot make a pipe: %m");
	ret = spawn_examiner(ends[1], &pid);
	close(ends[1]);
	*checks = ret ? NULL : json_object_from_fd(ends[0]);
	close(ends[0]);
	if (ret < 0)
		return ret;
	waitpid(pid, NULL, 0);
	return *checks ? 0 : fail(-EPROTO, "zygoted --examine gave no findings");
}

static void examine_machine(struct visit *visit)
{
	CLEANUP(free_json) json_object *checks = NULL;
	int ret = visit->status ? ask_for_json(visit->client, WIRE_EXAMINE, &checks) : 0;
	json_object *finding;

	if (ret == -EPERM || ret == -EOPNOTSUPP)
		find(visit, "checks", LEVEL_NOTE, "those below are of this process: %s",
		     zygote_error());
	else if (ret < 0)
		find(visit, "checks", LEVEL_ERROR,
		     "%s; see its limits on processes and descriptors", zygote_error());
	add_text(visit->report, "view", checks ? "daemon" : "caller");
	if (!checks && ask_new_zygoted(&checks) < 0)
		find(visit, "checks", LEVEL_ERROR,
		     "%s; see that zygoted is installed beside zygote, and that you may start processes",
		     zygote_error());
	for_each_element(finding, checks)
		add_element(visit->findings, json_object_get(finding));
}

static enum level worst_of(json_object *findings)
{
	enum level worst = LEVEL_OK;
	json_object *finding;

	for_each_element(finding, findings)
		for (enum level level = worst; level < NR_LEVELS; level++)
			if (streq(text_in(finding, "level"), level_name(level)))
				worst = level;
	return worst == LEVEL_NOTE ? LEVEL_OK : worst;
}

static void print_findings(json_object *findings)
{
	char text[MAX_MESSAGE];
	json_object *finding;

	for_each_element(finding, findings) {
		const char *remedy = text_in(finding, "remedy");

		printf("%-8s %-16s %s\n", ESCAPED(text_in(finding, "level")),
		       ESCAPED(text_in(finding, "check")),
		       text_escape(text, sizeof(text), text_in(finding, "text")));
		if (*remedy)
			printf("%25s %s\n", "remedy:", text_escape(text, sizeof(text), remedy));
	}
}

static int doctor_main(const struct invocation *invocation)
{
	CLEANUP(free_json) json_object *report = json_object_new_object();
	const char *name = invocation->nr_operands ? invocation->operands[0] : NULL;
	struct visit visit = { .report = report };
	uint64_t patience_ns = DEFAULT_PATIENCE_NS;
	bool found = true;
	enum level worst;

	if (duration_option(invocation, "timeout", &patience_ns))
		return EXIT_FAILED;
	visit.findings = add_member(report, "findings", json_object_new_array());
	if (!visit.findings) {
		say("out of memory");
		return EXIT_FAILED;
	}
	if (examine_socket(&visit, patience_ns))
		examine_daemon(&visit);
	examine_machine(&visit);
	if (name)
		found = examine_template(&visit, name);
	else
		examine_templates(&visit);
	worst = worst_of(visit.findings);
	add_text(report, "level", level_name(worst));
	if (option_value(invocation, "json"))
		puts(json_line(report) ?: "null");
	else
		print_findings(visit.findings);
	json_object_put(visit.status);
	zygote_disconnect(visit.client);
	return found ? exit_statuses[worst] : EXIT_NOT_FOUND;
}

static const struct cli_option doctor_options[] = {
	{ "json", NULL, "print one JSON object, for programs", 0 },
	{ "timeout", "TIME", "how long the daemon may take to answer (10s)", 0 },
	{ 0 },
};

const struct cli_command doctor_command = {
	.name = "doctor",
	.usage = "[--json] [TEMPLATE]",
	.summary = "check the machine, the daemon and a template",
	.details =
		"Check the socket, the module, its device, io_uring, cgroups, Landlock, huge pages,\n"
		"limits and user namespaces, and give the remedy for what is amiss. It needs no\n"
		"daemon. For a TEMPLATE, also show what its preload cost and why jobs started cold.\n"
		"The status is 0 if all is well, 1 for a warning, 2 if jobs cannot run, and 127 if\n"
		"there is no such template.",
	.example = "zygote doctor --json fmt | jq '.findings[] | select(.level != \"ok\")'",
	.options = doctor_options,
	.max_operands = 1,
	.main = doctor_main,
};
