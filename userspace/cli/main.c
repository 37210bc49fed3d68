// SPDX-License-Identifier: MIT
#include "cli/cli.h"
#include "lib/client/guess.h"
#include "lib/text.h"

static const struct cli_command *const commands[] = {
	&run_command,	  &spawn_command,  &batch_command,  &start_command,   &stop_command,
	&reload_command,  &status_command, &ps_command,	    &kill_command,    &wait_command,
	&service_command, &exec_command,   &doctor_command, &metrics_command, &top_command,
};

static void print_help(FILE *to)
{
	fputs("Usage: zygote COMMAND [ARG...]\n\n"
	      "Run programs from templates that have paid for their start-up already.\n\n"
	      "Commands:\n",
	      to);
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
		fprintf(to, "  %-8s %s\n", commands[i]->name, commands[i]->summary);
	fputs("\nExample:\n"
	      "  zygote start fmt --program clang-format\n"
	      "  zygote run fmt main.c\n\n"
	      "'zygote COMMAND --help' describes a command.\n"
	      "'zygote --version' gives the version.\n"
	      "ZYGOTE_SOCKET names the daemon's socket.\n",
	      to);
}

static const struct cli_command *find_command(const char *name)
{
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
		if (streq(name, commands[i]->name))
			return commands[i];
	return NULL;
}

static int unknown_command(const char *name)
{
	struct guess guess = { .typed = name };

	for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
		guess_consider(&guess, "", commands[i]->name);
	return usage_error(NULL, "unknown command '%s'%s", ESCAPED(name), guess.hint);
}

static int help(const char *name)
{
	const struct cli_command *command = name ? find_command(name) : NULL;

	if (name && !command)
		return unknown_command(name);
	if (command)
		print_command_help(command);
	else
		print_help(stdout);
	return 0;
}

static int dispatch(int argc, char **argv)
{
	const struct cli_command *command;

	if (argc < 2) {
		print_help(stderr);
		return EXIT_FAILED;
	}
	command = find_command(argv[1]);
	if (command)
		return invoke(command, argc - 1, argv + 1);
	if (streq(argv[1], "--help") || streq(argv[1], "-h") || streq(argv[1], "help"))
		return help(argv[2]);
	if (streq(argv[1], "complete"))
		return complete(commands, ARRAY_SIZE(commands), argc - 2, argv + 2);
	if (!streq(argv[1], "--version"))
		return unknown_command(argv[1]);
	puts("zygote " ZYGOTE_VERSION);
	return 0;
}

int main(int argc, char **argv)
{
	int status = dispatch(argc, argv);

	/* A command that has failed has said why. */
	if (fflush(stdout) == 0 && (status || !ferror(stdout)))
		return status;
	say("cannot write to standard output: %s", strerror(errno));
	return EXIT_FAILED;
}
