// SPDX-License-Identifier: MIT
/* Each job is a program that starts cold: by itself, or inside bubblewrap. */
#include <spawn.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include "bench/spawn.h"

#define MAX_WORDS 64

static struct {
	const char *argv[MAX_WORDS + MAX_JOB_ARGS + 1];
	size_t nr_words; /* before the job's arguments */
	posix_spawn_file_actions_t actions;
	int filter;
} self = { .filter = -1 };

static int prepare(struct workshop *shop, const char *const *words)
{
	while (*words && self.nr_words < MAX_WORDS)
		self.argv[self.nr_words++] = *words++;
	if (posix_spawn_file_actions_init(&self.actions) ||
	    posix_spawn_file_actions_adddup2(&self.actions, shop->output, STDOUT_FILENO))
		return fail_memory();
	return 0;
}

static int exec_start(struct workshop *shop)
{
	if (shop->work->python)
		return prepare(shop, (const char *const[]){ python_path, "groupby.py", NULL });
	return prepare(shop, (const char *const[]){ "./cold", NULL });
}

static int bwrap_start(struct workshop *shop)
{
	const char *const *words;

	/* It does not wait for its process 1, whose CPU time would be lost. */
	if (prctl(PR_SET_CHILD_SUBREAPER, 1UL) < 0)
		return fail(-errno, "cannot become a subreaper: %m");
	return check_namespaces() ?: bwrap_prepare(&words, &self.filter) ?: prepare(shop, words);
}

static int exec_submit(struct workshop *shop, struct ticket *tickets)
{
	for (struct ticket *ticket = tickets; ticket < tickets + shop->batch; ticket++) {
		int error;

		memcpy(self.argv + self.nr_words, ticket->args, sizeof(ticket->args));
		if (self.filter >= 0)
			lseek(self.filter, 0, SEEK_SET);
		error = posix_spawn(&ticket->pid, self.argv[0], &self.actions, NULL,
				    (char *const *)self.argv, environ);
		if (error)
			return fail(-error, "cannot run %s: %s", self.argv[0], strerror(error));
	}
	return 0;
}

static int exec_collect(struct workshop *shop)
{
	int status;
	pid_t pid = wait(&status);

	if (pid < 0)
		return fail(-errno, "cannot wait for a job: %m");
	for (unsigned int i = 0; i < shop->nr_tickets; i++) {
		if (shop->tickets[i].pid == pid) {
			shop->tickets[i].pid = 0;
			ticket_end(shop, &shop->tickets[i], status);
		}
	}
	return 0;
}

static uint64_t exec_cpu(struct workshop *shop)
{
	struct rusage usage = { 0 };

	getrusage(RUSAGE_CHILDREN, &usage);
	return cpu_in(&usage);
}

static void reap_all(void)
{
	while (wait(NULL) > 0)
		continue;
}

static int bwrap_settle(struct turn *turn)
{
	reap_all();
	return 0;
}

const struct spawner exec_spawner = {
	.start = exec_start,
	.submit = exec_submit,
	.collect = exec_collect,
	.cpu = exec_cpu,
	.stop = reap_all,
};

const struct spawner bwrap_spawner = {
	.start = bwrap_start,
	.submit = exec_submit,
	.collect = exec_collect,
	.cpu = exec_cpu,
	.stop = reap_all,
	.settle = bwrap_settle,
};
