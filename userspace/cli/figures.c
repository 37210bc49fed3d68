// SPDX-License-Identifier: MIT
#include "cli/figures.h"

#include "lib/client/connection.h"
#include "lib/text.h"

#define MAX_DURATION_NS (24ULL * 3600 * NSEC_PER_SEC)

int ask_for_json(struct zygote_client *client, enum wire_type type, json_object **answer)
{
	CLEANUP(free_pointer) char *text = NULL;
	int ret = client_ask(client, type, &text);

	if (ret < 0)
		return ret;
	*answer = json_tokener_parse(text);
	return *answer ? 0 : fail(-EPROTO, "the daemon's answer is not JSON");
}

uint64_t total_of(json_object *tally)
{
	struct json_object_iter each;
	uint64_t total = 0;

	if (!json_object_is_type(tally, json_type_object))
		return 0;
	json_object_object_foreachC(tally, each)
		total += json_object_get_uint64(each.val);
	return total;
}

int duration_option(const struct invocation *invocation, const char *name, uint64_t *ns)
{
	const char *value = option_value(invocation, name);

	if (!value ||
	    (parse_duration(value, ns) == 0 && *ns >= 10 * NSEC_PER_MSEC && *ns <= MAX_DURATION_NS))
		return 0;
	return usage_error(invocation->command, "--%s takes a time from 10ms to 1d, not '%s'", name,
			   ESCAPED(value));
}
