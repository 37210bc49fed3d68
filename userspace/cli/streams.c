// SPDX-License-Identifier: MIT
#include "cli/streams.h"

#include <fcntl.h>
#include <sys/stat.h>

#include "lib/client/error.h"
#include "lib/client/files.h"
#include "lib/text.h"

const char *const stream_names[NR_STREAMS] = { "stdin", "stdout", "stderr" };

static bool same_file(int a, int b)
{
	struct stat first, second;

	return a >= 0 && b >= 0 && fstat(a, &first) == 0 && fstat(b, &second) == 0 &&
	       first.st_dev == second.st_dev && first.st_ino == second.st_ino;
}

int streams_open(struct streams *streams, int directory, const char *const paths[NR_STREAMS],
		 struct zygote_command *command)
{
	int *fds = streams->fds;
	int ret = 0;

	for (int i = 0; !ret && i < NR_STREAMS; i++) {
		int flags = i == STDIN_FILENO ? O_RDONLY : O_WRONLY | O_CREAT | O_TRUNC;

		if (!paths[i])
			continue;
		fds[i] =
			private_fd(openat(directory, paths[i], flags | O_NOCTTY | O_CLOEXEC, 0666));
		if (fds[i] < 0)
			return fail_as(failure_of(fds[i]), fds[i], "cannot open '%s' as %s: %s",
				       ESCAPED(paths[i]), stream_names[i], strerror(-fds[i]));
		ret = zygote_command_set_fd(command, i, fds[i]);
	}
	if (ret < 0 || !same_file(fds[STDOUT_FILENO], fds[STDERR_FILENO]))
		return ret;
	/* With an offset each, the two would write over one another. */
	close_fd(&fds[STDERR_FILENO]);
	return zygote_command_set_fd(command, STDERR_FILENO, fds[STDOUT_FILENO]);
}

int streams_open_options(struct streams *streams, const struct invocation *invocation, int output,
			 struct zygote_command *command)
{
	const char *paths[NR_STREAMS] = { 0 };
	int ret = 0;

	for (int i = 0; !ret && i < NR_STREAMS; i++) {
		paths[i] = option_value(invocation, stream_names[i]);
		if (!paths[i] && i != STDIN_FILENO && output >= 0)
			ret = zygote_command_set_fd(command, i, output);
		else if (!paths[i] && (i == STDIN_FILENO || output != OUTPUT_TO_LOG))
			paths[i] = "/dev/null";
	}
	return ret < 0 ? ret : streams_open(streams, AT_FDCWD, paths, command);
}

void streams_close(struct streams *streams)
{
	for (int i = 0; i < NR_STREAMS; i++)
		close_fd(&streams->fds[i]);
}
