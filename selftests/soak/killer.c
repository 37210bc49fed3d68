// SPDX-License-Identifier: GPL-2.0
/* Choosing and killing a child of the soak's own daemon. */
#include <poll.h>
#include <signal.h>
#include <sys/pidfd.h>
#include <sys/wait.h>

#include "soak.h"

#define NOBODY_THERE 2

enum victim draw_victim(void)
{
	static const unsigned int shares[NR_VICTIMS] = { 12, 4, 2, 1, 1 };
	static enum victim deck[KILLS_PER_DECK];
	static size_t left;
	enum victim drawn;
	size_t place;

	if (!left)
		for (enum victim kind = 0; kind < NR_VICTIMS; kind++)
			for (unsigned int i = 0; i < shares[kind]; i++)
				deck[left++] = kind;
	place = random_below(left);
	drawn = deck[place];
	deck[place] = deck[--left];
	return drawn >= VICTIM_SERVER && !soak.has_channel ? VICTIM_CHILD : drawn;
}

pid_t child_named(const char *name)
{
	pid_t daemon = soak.zygoted.pid, pid;
	char *list = process_read(daemon, format("task/%d/children", daemon), NULL);

	while ((pid = strtol(list, &list, 10)))
		if (streq(read_file(format("/proc/%d/comm", pid), NULL) ?: "",
			  format("%s\n", name)))
			return pid;
	return 0;
}

static pid_t template_pid(struct zygote_client *client, bool is_pooled)
{
	return number_at(template_of(client, is_pooled ? "pooled" : "bare"), "pid");
}

static pid_t any_child(struct zygote_client *client, uint64_t lot)
{
	pid_t spared[] = { template_pid(client, true), template_pid(client, false),
			   child_named(SERVICE) };
	struct children children = process_children(soak.zygoted.pid);

	for (size_t i = 0; i < children.count; i++) {
		pid_t pid = children.pids[(lot + i) % children.count];

		if (pid != spared[0] && pid != spared[1] && pid != spared[2])
			return pid;
	}
	return 0;
}

static pid_t find_victim(struct zygote_client *client, enum victim kind, uint64_t lot)
{
	if (kind == VICTIM_TEMPLATE)
		return template_pid(client, lot % 4);
	if (kind == VICTIM_SERVER)
		return number_at(status_of(client), "system_server");
	return kind == VICTIM_SERVICE ? child_named(SERVICE) : any_child(client, lot);
}

/* The parent is read after the pidfd is open: if the pid is another's by then, the signal fails. */
static bool kill_child(pid_t pid)
{
	CLEANUP(close_fd) int pidfd = pid > 0 ? pidfd_open(pid, 0) : -1;
	const char *status = pidfd < 0 ? NULL : read_file(format("/proc/%d/status", pid), NULL);

	if (!status || !strstr(status, format("\nPPid:\t%d\n", soak.zygoted.pid)) ||
	    strstr(status, "\nState:\tZ") || pidfd_send_signal(pidfd, SIGKILL, NULL, 0) < 0)
		return false;
	if (poll(&(struct pollfd){ pidfd, POLLIN }, 1, PATIENCE_S * 1000) != 1)
		die("pid %d does not die", pid);
	return true;
}

/* In a process of its own, because the helpers free nothing. */
bool kill_victim(enum victim kind)
{
	uint64_t lot = random_u64() >> 8;
	pid_t killer = MUST(fork());
	int status;

	if (!killer) {
		struct zygote_client *client = zygoted_connect(&soak.zygoted);

		_exit(eventually(kill_child(find_victim(client, kind, lot++))) ? 0 : NOBODY_THERE);
	}
	MUST(waitpid(killer, &status, 0));
	if (status && status != W_EXITCODE(NOBODY_THERE, 0))
		die("the killer ended with status %#x", status);
	return !status;
}
