// SPDX-License-Identifier: MIT
/* A library template whose jobs use the channel. With MEMBER_JOIN set, so does its preload. */
#include <dirent.h>
#include <sys/wait.h>
#include <zygote/channel.h>
#include <zygote/template.h>

#include "lib/util.h"

static struct zygote_handle *preloaded;

int zygote_preload(void)
{
	return getenv("MEMBER_JOIN") ? zygote_registry_handle(&preloaded) : 0;
}

int count_threads(int argc, char **argv)
{
	DIR *tasks = opendir("/proc/self/task");
	struct dirent *task;
	int count = 0;

	while (tasks && (task = readdir(tasks)))
		count += task->d_name[0] != '.';
	return count;
}

/* Call the service argv[1], and exit with the errno. */
int call_service(int argc, char **argv)
{
	struct zygote_handle *service;
	int ret = zygote_registry_get(argv[1], &service) ?:
			  zygote_handle_call(service, 1, NULL, NULL, 0);

	if (ret < 0)
		puts(zygote_error());
	return -ret;
}

int call_from_child(int argc, char **argv)
{
	pid_t pid = fork();
	int status;

	if (!pid)
		exit(call_service(argc, argv));
	return waitpid(pid, &status, 0) == pid && WIFEXITED(status) ? WEXITSTATUS(status) : 255;
}

int call_after_preloaded(int argc, char **argv)
{
	if (zygote_handle_call(preloaded, ZYGOTE_CODE_PING, NULL, NULL, 0) != -ESTALE)
		return 255;
	return call_service(argc, argv);
}
