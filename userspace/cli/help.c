// SPDX-License-Identifier: MIT
/* A command's --help, from its tables. */
#include "cli/cli.h"
#include "lib/client/options.h"

#define HELP_COLUMN 29

static void print_option(char letter, const char *name, const char *syntax, const char *help)
{
	int width = letter ? printf("  -%c, ", letter) : printf("  ");

	width += printf("--%s %s", name, syntax ? syntax : "");
	printf("%*s%s\n", width < HELP_COLUMN ? HELP_COLUMN - width : 1, "", help);
}

void print_command_help(const struct cli_command *command)
{
	printf("Usage: zygote %s %s\n\n%s\n\nOptions:\n", command->name, command->usage,
	       command->details);
	for (const struct cli_option *own = command->options; own && own->name; own++)
		if (own->help)
			print_option(own->letter, own->name, own->syntax, own->help);
	print_option('h', "help", NULL, "show this");
	if (command->takes_job_options) {
		puts("\nOptions of the job:");
		for (const struct job_option *job = job_options; job->name; job++)
			print_option(0, job->name, job->syntax, job->help);
	}
	printf("\nExample:\n  %s\n", command->example);
}
