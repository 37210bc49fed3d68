// SPDX-License-Identifier: MIT
/* Built by the test, against what was installed: client TEMPLATE ARG */
#include <linux/zygote.h>
#include <stdio.h>
#include <zygote/channel.h>
#include <zygote/client.h>
#include <zygote/template.h>

int main(int argc, char **argv)
{
	struct zygote_command *command;
	struct zygote_client *client;
	struct zygote_job *job;

	if (argc != 3)
		return 2;
	if (zygote_connect(NULL, 0, &client) < 0 || zygote_command_new(argv[1], &command) < 0 ||
	    zygote_command_inherit(command, ZYGOTE_INHERIT_ALL) < 0 ||
	    zygote_command_add_arg(command, argv[2]) < 0 ||
	    zygote_spawn(client, command, 0, &job) < 0 || zygote_job_wait(job) < 0) {
		fprintf(stderr, "%s\n", zygote_error());
		return 1;
	}
	return zygote_job_status(job) != 0;
}
