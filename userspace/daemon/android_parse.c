// SPDX-License-Identifier: MIT
/* From the arguments of a request to what it asks for. Whether it may have that is the policy's. */
#include <argz.h>

#include "daemon/android_options.h"

struct parser {
	struct android_request *request;
	struct strings arguments;
	char *at; /* NULL at the end */
	uint64_t given;
};

static void advance(struct parser *parser)
{
	parser->at = argz_next(parser->arguments.data, parser->arguments.size, parser->at);
}

static int show(struct android_request *request, const char *argument, struct complaint *why)
{
	if (argz_add(&request->shown.data, &request->shown.size, argument))
		return complain(why, -ENOMEM, "out of memory");
	return 0;
}

static int apply(struct parser *parser, const struct android_option *option, struct complaint *why)
{
	struct android_request *request = parser->request;
	const char *argument = parser->at, *value = strchrnul(argument, '=');
	uint64_t bit = android_option_bit(option);

	if (option->verb && request->verb)
		return complain(why, -EINVAL, "a request asks for one thing only");
	request->verb = option->verb ?: request->verb;
	if (option->refusal)
		return complain(why, -EOPNOTSUPP, "%s", option->refusal);
	if ((parser->given & bit) && !(option->flags & REPEATS))
		return complain(why, -EINVAL, "it is given twice");
	parser->given |= bit;
	value += *value == '=';
	if (option->flags & TAKES_NEXT) {
		advance(parser);
		value = parser->at;
		if (!value)
			return complain(why, -EINVAL, "it needs an argument after it");
	}
	if (option->member)
		*(const char **)((char *)request + option->member) = value;
	if ((option->flags & SHOWN) &&
	    (show(request, argument, why) < 0 ||
	     ((option->flags & TAKES_NEXT) && show(request, value, why) < 0)))
		return -ENOMEM;
	if (option->apply && option->apply(request, value, why) < 0)
		return -EINVAL;
	return option->job_option ?
		       android_set_job_option(request, option->job_option, value, why) :
		       0;
}

static int take(struct parser *parser, const struct android_option *option, struct complaint *why)
{
	const char *argument = parser->at;
	struct complaint cause;
	int ret = apply(parser, option, &cause);

	return ret < 0 ? complain(why, ret, "%.80s: %s", argument, cause.text) : 0;
}

/* Leave the parser at the class. An unknown option is none: a --setuid after it would be lost. */
static int take_options(struct parser *parser, struct complaint *why)
{
	for (; parser->at && !streq(parser->at, "--"); advance(parser)) {
		const struct android_option *option = android_option_find(parser->at);

		if (!option && starts_with(parser->at, "--"))
			return complain(why, -EINVAL, "unknown option %.80s", parser->at);
		if (!option)
			return 0;
		if (take(parser, option, why) < 0)
			return -EINVAL;
		if (option->flags & TAKES_REST) {
			parser->at = NULL;
			return 0;
		}
	}
	if (parser->at)
		advance(parser);
	return 0;
}

static int take_child_options(struct parser *parser, struct complaint *why)
{
	for (; parser->at; advance(parser)) {
		const struct android_option *option = android_option_find(parser->at);

		if (option && (option->flags & FOR_CHILD) && take(parser, option, why) < 0)
			return -EINVAL;
	}
	return 0;
}

static int take_class(struct parser *parser, struct complaint *why)
{
	struct android_request *request = parser->request;
	const char *end = parser->arguments.data + parser->arguments.size;

	if (request->child_socket || request->child_abis || request->first_uid || request->last_uid)
		return complain(why, -EINVAL, "a child zygote's options need --start-child-zygote");
	if (!parser->at || !*parser->at)
		return complain(why, -EINVAL, "the request names no class to run");
	request->rest = (struct strings){ parser->at, end - parser->at };
	return 0;
}

int android_parse(struct android_request *request, struct strings arguments, struct complaint *why)
{
	struct parser parser = { .request = request, .arguments = arguments, .at = arguments.data };

	if (zygote_command_new(request->template_name, &request->command) < 0)
		return complain(why, -ENOMEM, "out of memory");
	/* As on Android: not dumpable, unless an option says so. */
	request->command->spec.flags |= ZYGOTE_SPEC_DUMPABLE;
	if (take_options(&parser, why) < 0)
		return -EINVAL;
	if (request->verb == ANDROID_SPAWN)
		return take_class(&parser, why);
	if (request->verb == ANDROID_CHILD_ZYGOTE)
		return take_child_options(&parser, why);
	return parser.at ? complain(why, -EINVAL, "unexpected argument '%.80s'", parser.at) : 0;
}
