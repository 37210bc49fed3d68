// SPDX-License-Identifier: MIT
/* Reading a command line by a command's tables. */
#include <assert.h>
#include <getopt.h>

#include "cli/cli.h"
#include "lib/client/options.h"
#include "lib/text.h"

#define MAX_OPTIONS 64
/* getopt gives a long option as this plus its row. */
#define FIRST_ROW 256

/* What getopt needs, and what each of its rows stands for. */
struct grammar {
	struct option rows[MAX_OPTIONS + 1];
	struct given_option meanings[MAX_OPTIONS];
	char letters[2 * MAX_OPTIONS + 3];
	size_t nr_rows;
};

static const struct cli_option help_option = { .name = "help", .letter = 'h' };

static void add_row(struct grammar *grammar, const char *name, int has_arg,
		    struct given_option meaning)
{
	size_t row = grammar->nr_rows++;

	assert(row < MAX_OPTIONS);
	grammar->rows[row] = (struct option){ name, has_arg, NULL, FIRST_ROW + row };
	grammar->meanings[row] = meaning;
}

static void add_own(struct grammar *grammar, const struct cli_option *own)
{
	char *end = grammar->letters + strlen(grammar->letters);

	add_row(grammar, own->name, own->syntax ? required_argument : no_argument,
		(struct given_option){ .own = own });
	end[0] = own->letter;
	end[1] = own->letter && own->syntax ? ':' : '\0';
}

static void make_grammar(struct grammar *grammar, const struct cli_command *command)
{
	*grammar = command->options_end_at_operand ? (struct grammar){ .letters = "+:" } :
						     (struct grammar){ .letters = ":" };
	add_own(grammar, &help_option);
	for (const struct cli_option *own = command->options; own && own->name; own++)
		add_own(grammar, own);
	if (!command->takes_job_options)
		return;
	for (const struct job_option *job = job_options; job->name; job++)
		add_row(grammar, job->name, job->syntax ? required_argument : optional_argument,
			(struct given_option){ .job = job });
}

static const struct given_option *meaning_of(const struct grammar *grammar, int code)
{
	if (code >= FIRST_ROW)
		return &grammar->meanings[code - FIRST_ROW];
	for (size_t i = 0; i < grammar->nr_rows; i++)
		if (grammar->meanings[i].own && grammar->meanings[i].own->letter == code)
			return &grammar->meanings[i];
	return NULL;
}

static int bad_option(const struct cli_command *command, const struct grammar *grammar, int code,
		      const char *word)
{
	char name[64];
	struct guess guess = { .typed = name };

	if (code == ':')
		return usage_error(command, "%s needs a value", ESCAPED(word));
	if (optopt >= FIRST_ROW)
		return usage_error(command, "--%s takes no value",
				   grammar->rows[optopt - FIRST_ROW].name);
	if (optopt)
		return usage_error(command, "unknown option '-%s'",
				   ESCAPED(((char[]){ optopt, '\0' })));
	snprintf(name, sizeof(name), "%.*s", (int)strcspn(word + 2, "="), word + 2);
	for (size_t i = 0; i < grammar->nr_rows; i++)
		guess_consider(&guess, "--", grammar->rows[i].name);
	return usage_error(command, "unknown option '--%s'%s", ESCAPED(name), guess.hint);
}

static int run_with_operands(struct invocation *invocation, char **operands, size_t count)
{
	const struct cli_command *command = invocation->command;

	if (command->needs && !count)
		return usage_error(command, "%s needs a %s", command->name, command->needs);
	if (count > command->max_operands)
		return usage_error(command, "unexpected argument '%s'",
				   ESCAPED(operands[command->max_operands]));
	invocation->operands = operands;
	invocation->nr_operands = count;
	return command->main(invocation);
}

static bool is_last_option(const struct cli_command *command, const struct given_option *option)
{
	return option->own && command->last_option &&
	       streq(option->own->name, command->last_option);
}

int invoke(const struct cli_command *command, int argc, char **argv)
{
	/* Every letter but -h, which ends the reading, takes a value and so a word of its own. */
	CLEANUP(free_pointer) struct given_option *given = calloc(argc, sizeof(*given));
	struct invocation invocation = { .command = command, .given = given };
	struct grammar grammar;
	int code;

	if (!given) {
		say("out of memory");
		return EXIT_FAILED;
	}
	if (command->rewrite)
		command->rewrite(argv);
	make_grammar(&grammar, command);
	while ((code = getopt_long(argc, argv, grammar.letters, grammar.rows, NULL)) != -1) {
		const struct given_option *meaning = meaning_of(&grammar, code);

		if (!meaning)
			return bad_option(command, &grammar, code, argv[optind - 1]);
		if (meaning->own == &help_option) {
			print_command_help(command);
			return 0;
		}
		assert(invocation.nr_given < (size_t)argc);
		given[invocation.nr_given] = *meaning;
		given[invocation.nr_given++].value = optarg;
		if (is_last_option(command, meaning))
			argc = optind;
	}
	invocation.rest = argv + argc;
	return run_with_operands(&invocation, argv + optind, argc - optind);
}

void find_position(const struct cli_command *command, int argc, char **argv, struct position *at)
{
	struct grammar grammar;
	int code;

	*at = (struct position){ 0 };
	make_grammar(&grammar, command);
	while ((code = getopt_long(argc, argv, grammar.letters, grammar.rows, NULL)) != -1) {
		const struct given_option *meaning =
			meaning_of(&grammar, code == ':' ? optopt : code);

		if (meaning && code == ':') {
			at->syntax = meaning->own ? meaning->own->syntax : meaning->job->syntax;
			return;
		}
		if (meaning && is_last_option(command, meaning)) {
			at->is_the_jobs = true;
			return;
		}
	}
	at->operands = argv + optind;
	at->nr_operands = argc - optind;
	at->is_the_jobs = command->options_end_at_operand && at->nr_operands;
}

const char *option_value(const struct invocation *invocation, const char *name)
{
	for (size_t i = invocation->nr_given; i--;) {
		const struct given_option *given = &invocation->given[i];

		if (given->own && streq(given->own->name, name))
			return given->value ? given->value : "";
	}
	return NULL;
}

static int set_job_options(const struct invocation *invocation, bool first,
			   struct zygote_command *command)
{
	int ret = 0;

	for (size_t i = 0; !ret && i < invocation->nr_given; i++) {
		const struct given_option *given = &invocation->given[i];

		if (given->job && given->job->first == first)
			ret = job_option_set(given->job, command, given->value);
	}
	return ret;
}

int build_command(const struct invocation *invocation, unsigned int inherit,
		  struct zygote_command **command)
{
	int ret = zygote_command_new(NULL, command);

	if (!ret)
		ret = zygote_command_inherit(*command, inherit);
	if (!ret)
		ret = set_job_options(invocation, true, *command);
	return ret < 0 ? ret : set_job_options(invocation, false, *command);
}

int add_operands(const struct invocation *invocation, struct zygote_command *command)
{
	int ret = zygote_command_set_template(command, invocation->operands[0]);

	for (size_t i = 1; !ret && i < invocation->nr_operands; i++)
		ret = zygote_command_add_arg(command, invocation->operands[i]);
	return ret;
}
