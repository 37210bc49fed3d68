// SPDX-License-Identifier: MIT
/* Starting a daemon for a user who has none. */
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <spawn.h>
#include <sys/file.h>
#include <sys/wait.h>

#include "cli/cli.h"
#include "lib/client/address.h"
#include "lib/client/error.h"
#include "lib/client/files.h"
#include "lib/text.h"

#define LOG_NAME "zygoted.log"
#define PATIENCE_SECONDS 30

int find_sibling(char path[PATH_MAX], const char *name)
{
	if (path_beside_self(path, name) < 0)
		return fail(-ENOENT, "cannot find %s: /proc/self/exe cannot be read", name);
	return 0;
}

/* It keeps nothing of the caller's that someone could be waiting on: no pipe, mount or terminal. */
static int spawn_detached(char *const *argv, int log, pid_t *pid)
{
	short flags = POSIX_SPAWN_SETSID | POSIX_SPAWN_SETSIGDEF | POSIX_SPAWN_SETSIGMASK;
	posix_spawn_file_actions_t actions;
	posix_spawnattr_t attributes;
	sigset_t all, none;
	int error = ENOMEM;

	sigfillset(&all);
	sigemptyset(&none);
	posix_spawnattr_init(&attributes);
	posix_spawnattr_setflags(&attributes, flags);
	posix_spawnattr_setsigdefault(&attributes, &all);
	posix_spawnattr_setsigmask(&attributes, &none);
	posix_spawn_file_actions_init(&actions);
	if (!posix_spawn_file_actions_addopen(&actions, STDIN_FILENO, "/dev/null", O_RDONLY, 0) &&
	    !posix_spawn_file_actions_adddup2(&actions, log, STDOUT_FILENO) &&
	    !posix_spawn_file_actions_adddup2(&actions, log, STDERR_FILENO) &&
	    !posix_spawn_file_actions_addclosefrom_np(&actions, STDERR_FILENO + 1) &&
	    !posix_spawn_file_actions_addchdir_np(&actions, "/"))
		error = posix_spawn(pid, argv[0], &actions, &attributes, argv, environ);
	posix_spawn_file_actions_destroy(&actions);
	posix_spawnattr_destroy(&attributes);
	return -error;
}

static int launch(const struct address *address, int directory, pid_t *pid)
{
	char program[PATH_MAX], *argv[] = { program, "--socket", (char *)address->path, NULL };
	CLEANUP(close_fd) int log = -1;
	int ret;

	ret = find_sibling(program, "zygoted");
	if (ret < 0)
		return ret;
	log = private_fd(
		openat(directory, LOG_NAME, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0600));
	if (log < 0)
		return fail(log, "cannot open the daemon's log: %s", strerror(-log));
	ret = spawn_detached(argv, log, pid);
	return ret < 0 ? fail(ret, "cannot start %s: %s", ESCAPED(program), strerror(-ret)) : 0;
}

static int try_connect(struct zygote_client **client)
{
	return zygote_connect(NULL, ZYGOTE_CONNECT_NO_RETRY, client);
}

static int await_daemon(pid_t pid, const char *directory, struct zygote_client **client)
{
	uint64_t deadline = now_ns() + PATIENCE_SECONDS * NSEC_PER_SEC;
	int ret;

	while (nobody_listens(ret = try_connect(client))) {
		if (waitpid(pid, NULL, WNOHANG) != 0)
			return fail(ret, "the daemon ended at its start; see %s/" LOG_NAME,
				    ESCAPED(directory));
		if (now_ns() > deadline)
			return fail(ret, "the daemon is not listening after %d s; see %s/" LOG_NAME,
				    PATIENCE_SECONDS, ESCAPED(directory));
		poll(NULL, 0, 2);
	}
	if (!ret)
		say("started a daemon, pid %d; its log is %s/" LOG_NAME, pid, ESCAPED(directory));
	return ret;
}

int connect_or_launch(struct zygote_client **client)
{
	CLEANUP(close_fd) int directory = -1;
	struct address address;
	char path[PATH_MAX];
	pid_t pid = 0;
	int ret;

	ret = address_find(&address, NULL);
	if (ret < 0)
		return ret;
	if (!address.personal)
		return zygote_connect(NULL, 0, client);
	ret = address_check_directory(&address, true);
	if (ret < 0)
		return ret;

	/* Of those who race here one starts the daemon, and the others then find it listening. */
	address_directory(&address, path);
	directory = private_fd(open(path, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC));
	ret = directory < 0 ? directory : or_errno(flock(directory, LOCK_EX));
	if (ret < 0)
		return fail(ret, "cannot lock %s: %s", ESCAPED(path), strerror(-ret));
	ret = try_connect(client);
	if (!nobody_listens(ret))
		return ret;
	ret = launch(&address, directory, &pid);
	return ret < 0 ? ret : await_daemon(pid, path, client);
}
