// SPDX-License-Identifier: MIT
/*
 * A job's options, NAME=VALUE a line. A bad one gets a message and leaves the command as it was,
 * and the rest give a well-formed spec. The daemon reads the same lines as a request's terms.
 */
#include "lib/client/options.h"

#include "daemon/terms.h"
#include "selftests/fuzz/fuzz.h"

const unsigned int fuzz_runs = 30000;

static void check_same(const struct zygote_command *a, const struct zygote_command *b)
{
	CHECK(!memcmp(&a->spec, &b->spec, sizeof(a->spec)) && a->timeout_ns == b->timeout_ns);
	for (int i = 0; i < NR_PARTS; i++) {
		size_t size = a->parts[i].size;

		CHECK(size == b->parts[i].size);
		CHECK(!size || !memcmp(a->parts[i].data, b->parts[i].data, size));
	}
}

static void set(struct zygote_command *command, char *value)
{
	CLEANUP(free_command) struct zygote_command *before = NULL;
	const char *name = strsep(&value, "=");

	CHECK(zygote_command_copy(command, &before) == 0);
	if (zygote_command_set(command, name, value) == 0)
		return;
	check_message(zygote_error());
	check_same(command, before);
}

static void read_terms(const char *text, size_t size)
{
	struct complaint why = { "" };
	struct terms terms;

	if (terms_read(&terms, text, size, &why) < 0)
		check_message(why.text);
	terms_clear(&terms);
}

void fuzz_one(char *data, size_t size)
{
	CLEANUP(free_command) struct zygote_command *command = NULL;
	CLEANUP(free_pointer) char *text = text_from(data, size);

	for (size_t i = 0; i < size; i++)
		if (text[i] == '\n')
			text[i] = '\0';
	read_terms(text, size + 1);
	CHECK(zygote_command_new("any", &command) == 0);
	for (char *line = text, *next; line <= text + size; line = next) {
		next = strchr(line, '\0') + 1;
		set(command, line);
	}
	check_command(command);
}

void fuzz_seeds(void)
{
	char line[64];

	for (const struct job_option *option = job_options; option->name; option++)
		seed(line, snprintf(line, sizeof(line), "%s=1", option->name));
	SEED("user=root\ngroup=root\ngroups=root, 7\ncaps=cap_chown,kill\ngroups=none");
	SEED("rlimit=nofile=64:128\nrlimit=RLIMIT_AS=1G:unlimited\nrlimit=cpu=2s\nnice=-20");
	SEED("affinity=0-3,8\ntimeout=1.5s\numask=027\nchdir=/tmp\nchdir=a\nname=");
	SEED("env=A=b\nenv=A=c\nunset-env=A\nclear-env\nno-new-privs\ndumpable=no");
	SEED("abi=x86\nwrap=strace '-e a'\nread=/a, \"b,c\"\nmemory-max=256M\ncpu-max=50%");
}
