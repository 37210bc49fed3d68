// SPDX-License-Identifier: MIT
#include "daemon/terms.h"

#define TERM(name, parser, member) \
	.key = (name), .parse = (parser), .offset = offsetof(struct terms, member)

static const struct setting keys[] = {
	{ TERM("abi", setting_abi, abi) },
	{ TERM("wrap", setting_words, wrap) },
	{ TERM("invoke-with", setting_verbatim, invoke_with) },
	{ TERM("tag", setting_verbatim, tag) },
	{ TERM("read", setting_list, read) },
	{ TERM("write", setting_list, write) },
	{ TERM("label", setting_verbatim, label) },
	{ TERM("workdir", setting_verbatim, workdir) },
	{ TERM("cpu-time", setting_limit, limits.of[LIMIT_CPU_TIME]) },
	{ TERM("memory-max", setting_limit, limits.of[LIMIT_MEMORY]) },
	{ TERM("pids-max", setting_limit, limits.of[LIMIT_PIDS]) },
	{ TERM("cpu-max", setting_limit, limits.of[LIMIT_CPU]) },
	{ TERM("debuggable", setting_bool, debuggable) },
	{ TERM("wait-for-debugger", setting_bool, wait_for_debugger) },
	{ 0 },
};

/* A term that this daemon does not know is refused: it may be one that confines the job. */
int terms_read(struct terms *terms, const char *text, size_t size, struct complaint *why)
{
	struct settings settings = { .table = keys, .target = terms, .title = "request" };
	const char *term;

	*terms = (struct terms){ 0 };
	for_each_string(term, text, size) {
		CLEANUP(free_pointer) char *copy = strdup(term);
		char *value = copy;
		int ret;

		if (!copy)
			return complain(why, -ENOMEM, "out of memory");
		strsep(&value, "=");
		ret = settings_set(&settings, copy, value ?: strchr(copy, '\0'), why);
		if (ret < 0)
			return ret;
	}
	return 0;
}

void terms_clear(struct terms *terms)
{
	settings_clear(&(struct settings){ .table = keys, .target = terms });
}
