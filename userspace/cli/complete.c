// SPDX-License-Identifier: MIT
/*
 * zygote complete WORD...: what the last word of a command line could be, for completion.bash and
 * completion.zsh. The first line of the answer is "words", or a kind that the shell knows better:
 * "files", "programs", "users" or "groups". After "words", each line has one, and perhaps a tab and
 * a description. The shell picks those that match.
 *
 * It all follows from the commands' tables, and from the placeholders in their help.
 */
#include <signal.h>

#include "cli/cli.h"
#include "lib/channel/registry.h"
#include "lib/client/options.h"
#include "lib/json.h"
#include "lib/text.h"

/* A daemon that does not answer must not hang the shell. */
#define PATIENCE_SECONDS 2

void suggest(const char *word, const char *description)
{
	/* The widest of our rules for names; nothing in it means anything to a shell. */
	if (!word || !registry_name_is_valid(word))
		return;
	if (description)
		printf("%s\t%s\n", word, ESCAPED(description));
	else
		puts(word);
}

void suggest_rows(const char *json, const char *list, const char *key, const char *description)
{
	CLEANUP(free_json) json_object *answer = json_tokener_parse(json);
	json_object *row;

	for_each_element(row, member_of(answer, list))
		suggest(text_in(row, key), json_object_get_string(member_of(row, description)));
}

static char *ask_daemon(int (*fetch)(struct zygote_client *client, char **json))
{
	CLEANUP(free_client) struct zygote_client *client = NULL;
	char *json;

	if (zygote_connect(NULL, ZYGOTE_CONNECT_NO_RETRY, &client) < 0 || fetch(client, &json) < 0)
		return NULL;
	return json;
}

static void suggest_templates(void)
{
	CLEANUP(free_pointer) char *json = ask_daemon(zygote_status);

	if (json)
		suggest_rows(json, "templates", "name", "runtime");
}

static void suggest_jobs(void)
{
	CLEANUP(free_pointer) char *json = ask_daemon(zygote_list_jobs);

	if (json)
		suggest_rows(json, "jobs", "pid", "name");
}

static void suggest_signals(void)
{
	for (int signal = 1; signal < NSIG; signal++)
		suggest(sigabbrev_np(signal), sigdescr_np(signal));
}

/* The first whose text is in an option's syntax, or in a command's usage, says what goes there. */
static const struct placeholder {
	const char *text;
	const char *kind;
	void (*suggest)(void);
} placeholders[] = {
	{ "TEMPLATE", "words", suggest_templates },
	{ "PID", "words", suggest_jobs },
	{ "SIGNAL", "words", suggest_signals },
	{ "UID", "users", NULL },
	{ "GID", "groups", NULL },
	{ "PROGRAM", "programs", NULL },
	{ "PYTHON", "programs", NULL },
	{ "COMMAND", "programs", NULL },
	{ "FILE", "files", NULL },
	{ "PATH", "files", NULL },
	{ "SCRIPT", "files", NULL },
	{ "ARG", "files", NULL },
	{ ".so", "files", NULL },
};

/* Without a placeholder, the choices in lower case stand for themselves, as in "A,B|none". */
static void complete_value(const char *syntax)
{
	CLEANUP(free_pointer) char *choices = strdup(syntax);
	char *next = choices;

	for (size_t i = 0; i < ARRAY_SIZE(placeholders); i++) {
		if (!strstr(syntax, placeholders[i].text))
			continue;
		puts(placeholders[i].kind);
		if (placeholders[i].suggest)
			placeholders[i].suggest();
		return;
	}
	puts("words");
	for (const char *choice; (choice = strsep(&next, "|"));)
		if (*choice >= 'a' && *choice <= 'z')
			suggest(choice, NULL);
}

static void complete_option(const struct cli_command *command)
{
	puts("words\n--help\tshow the help");
	for (const struct cli_option *own = command->options; own && own->name; own++)
		if (own->help)
			printf("--%s\t%s\n", own->name, own->help);
	if (command->takes_job_options)
		for (const struct job_option *job = job_options; job->name; job++)
			printf("--%s\t%s\n", job->name, job->help);
}

static void complete_argument(const struct cli_command *command, int argc, char **argv)
{
	char *word = argv[argc - 1];
	char *equals = starts_with(word, "--") ? strchr(word, '=') : NULL;
	struct position at;

	/* After "--option=" comes what would come after "--option ". */
	if (equals)
		*equals = '\0';
	find_position(command, equals ? argc : argc - 1, argv, &at);

	if (at.syntax) {
		complete_value(at.syntax);
	} else if (at.is_the_jobs) {
		puts("files");
	} else if (equals) {
		puts("words");
	} else if (word[0] == '-' || at.nr_operands >= command->max_operands) {
		complete_option(command);
	} else if (command->suggest) {
		puts("words");
		command->suggest(at.operands, at.nr_operands);
	} else {
		complete_value(command->usage);
	}
}

static void give_up(int signal)
{
	_exit(EXIT_FAILED);
}

int complete(const struct cli_command *const *commands, size_t count, int argc, char **argv)
{
	signal(SIGALRM, give_up);
	alarm(PATIENCE_SECONDS);

	if (argc == 1 && argv[0][0] == '-') {
		puts("words\n--help\tlist the commands\n--version\tgive the version");
	} else if (argc <= 1 || (argc == 2 && streq(argv[0], "help"))) {
		puts("words");
		for (size_t i = 0; i < count; i++)
			suggest(commands[i]->name, commands[i]->summary);
	} else {
		for (size_t i = 0; i < count; i++)
			if (streq(argv[0], commands[i]->name))
				complete_argument(commands[i], argc, argv);
	}
	return 0;
}
