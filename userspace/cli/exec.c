// SPDX-License-Identifier: MIT
/* zygote exec: a runtime and its job in this process, with no daemon. */
#include <argz.h>
#include <fcntl.h>

#include "cli/cli.h"
#include "lib/abi.h"
#include "lib/client/error.h"
#include "lib/client/options.h"
#include "lib/text.h"

#define LIBEXEC "../libexec/zygote/"

struct words {
	struct block *block;
	const char *prefix;
};

static int add_word(char *word, void *data)
{
	const struct words *words = data;

	return block_add(words->block, words->prefix, strlen(words->prefix)) ?:
		       block_add_string(words->block, word);
}

/* Each item of each use of the option, with @prefix before it. */
static int add_option(struct block *block, const struct invocation *invocation, const char *name,
		      const char *prefix)
{
	struct words words = { block, prefix };
	int ret = 0;

	for (size_t i = 0; !ret && i < invocation->nr_given; i++) {
		const struct given_option *given = &invocation->given[i];

		if (!streq(given->own->name, name))
			continue;
		if (strchr(given->own->syntax, ','))
			ret = for_each_item(given->value, add_word, &words);
		else
			ret = add_word((char *)given->value, &words);
	}
	return ret;
}

static int add_runtime(struct block *line, const struct abi *abi, const char *file)
{
	char name[128], path[PATH_MAX];

	snprintf(name, sizeof(name), LIBEXEC "%s/%s", abi == abi_native() ? "." : abi->name, file);
	if (find_sibling(path, name) < 0)
		return -ENOENT;
	if (abi != abi_native() && access(path, F_OK) < 0)
		return fail(-ENOEXEC,
			    "the library is for %s, and Zygote was built without that ABI",
			    abi->name);
	return block_add_string(line, path);
}

static int describe_library(const struct invocation *invocation, struct block *line)
{
	CLEANUP(block_free) struct block names = { 0 };
	int ret = add_option(&names, invocation, "library", "");
	char count[24];

	if (ret < 0 || !names.size)
		return ret ?: fail(-EINVAL, "--library names no library");
	snprintf(count, sizeof(count), "%zu", argz_count(names.data, names.size));
	if (add_runtime(line, abi_of_file(AT_FDCWD, names.data) ?: abi_native(),
			"zygote-library") ||
	    block_add_string(line, "exec") ||
	    block_add_string(line, option_value(invocation, "entry") ?: "") ||
	    block_add_string(line, count))
		return -EINVAL;
	return block_add(line, names.data, names.size);
}

static int describe_python(const struct invocation *invocation, struct block *line)
{
	if (add_runtime(line, abi_native(), "zygote-python") || block_add_string(line, "--exec") ||
	    block_add_string(line, option_value(invocation, "python")) ||
	    add_option(line, invocation, "preload", "preload=") ||
	    add_option(line, invocation, "preload-list", "preload-list=") ||
	    add_option(line, invocation, "prepare", "prepare="))
		return -EINVAL;
	return block_add_string(line, "--");
}

/* With nothing to freeze for, the shim would only hand over to main(). */
static int describe_program(const struct invocation *invocation, struct block *line)
{
	return block_add_string(line, option_value(invocation, "program"));
}

static const struct tool {
	const char *option;
	const char *others[4];
	int (*describe)(const struct invocation *invocation, struct block *line);
} tools[] = {
	{ "library", { "entry" }, describe_library },
	{ "python", { "preload", "preload-list", "prepare" }, describe_python },
	{ "program", { 0 }, describe_program },
};

static bool takes(const struct tool *tool, const char *option)
{
	for (const char *const *other = tool->others; *other; other++)
		if (streq(*other, option))
			return true;
	return streq(tool->option, option);
}

static int become(const struct tool *tool, const struct invocation *invocation)
{
	CLEANUP(block_free) struct block line = { 0 };
	CLEANUP(free_pointer) char **argv = NULL;
	int ret = tool->describe(invocation, &line);

	for (size_t i = 0; !ret && i < invocation->nr_operands; i++)
		ret = block_add_string(&line, invocation->operands[i]);
	argv = ret ? NULL : calloc(argz_count(line.data, line.size) + 1, sizeof(*argv));
	if (!ret && !argv)
		ret = fail_memory();
	if (ret)
		return report_failure();
	argz_extract(line.data, line.size, argv);
	execvp(argv[0], argv);
	ret = errno;
	say("cannot run %s: %s", ESCAPED(argv[0]), strerror(ret));
	return ret == ENOENT ? EXIT_NOT_FOUND : EXIT_REFUSED;
}

static int exec_main(const struct invocation *invocation)
{
	const struct tool *tool = tools;

	while (!option_value(invocation, tool->option))
		if (++tool == tools + ARRAY_SIZE(tools))
			return usage_error(invocation->command,
					   "exec needs --library, --python or --program");
	for (size_t i = 0; i < invocation->nr_given; i++)
		if (!takes(tool, invocation->given[i].own->name))
			return usage_error(invocation->command, "--%s does not go with --%s",
					   invocation->given[i].own->name, tool->option);
	return become(tool, invocation);
}

static const struct cli_option exec_options[] = {
	{ "library", "A.so,B.so", "shared objects, one of whose functions is the job", 0 },
	{ "entry", "FUNCTION", "that function (default: zygote_main)", 0 },
	{ "python", "PYTHON", "an interpreter, or that of a virtualenv", 0 },
	{ "preload", "A,B", "modules to import first", 0 },
	{ "preload-list", "FILE", "the same, one a line", 0 },
	{ "prepare", "SCRIPT", "a script to run after the imports", 0 },
	{ "program", "PROGRAM", "an unmodified program", 0 },
	{ 0 },
};

const struct cli_command exec_command = {
	.name = "exec",
	.usage = "(--library L | --python P | --program P) [OPTION...] [--] [ARG...]",
	.summary = "preload and run one job here, with no daemon",
	.details =
		"Become the runtime that a template would hold, preload, and run one job. Put --\n"
		"before the job's arguments if the first of them starts with a dash.",
	.example = "zygote exec --library ./libmodel.so --entry predict input.bin",
	.options = exec_options,
	.options_end_at_operand = true,
	.max_operands = SIZE_MAX,
	.main = exec_main,
};
