// SPDX-License-Identifier: MIT
#include "system/members.h"

#include <fnmatch.h>
#include <search.h>

#include "lib/client/block.h"

static void *members; /* a tree */
static struct block text;
/* Where in @text each section starts, and the last one ends. */
static size_t starts[MAX_RULES + 1];
static size_t nr_sections;

int members_add(const struct system_member *member)
{
	struct system_member *copy = malloc(sizeof(*copy));

	if (copy && tsearch(memcpy(copy, member, sizeof(*copy)), &members, system_member_compare))
		return 0;
	free(copy);
	return -ENOMEM;
}

void members_remove(const struct system_member *member)
{
	struct system_member **found = tfind(member, &members, system_member_compare);
	struct system_member *known = found ? *found : NULL;

	tdelete(member, &members, system_member_compare);
	free(known);
}

static int take_sections(const struct wire_frame *frame)
{
	const char *string;

	nr_sections = 0;
	if (frame->size && !wire_strings(frame))
		return -EPROTO;
	if (block_set(&text, frame->body, frame->size) < 0)
		return -ENOMEM;
	for_each_string(string, text.data, text.size) {
		if (*string != SECTION_MARK)
			continue;
		if (nr_sections == MAX_RULES)
			return -EPROTO;
		starts[nr_sections++] = string - text.data;
	}
	starts[nr_sections] = text.size;
	return 0;
}

int members_take_policy(struct wire_frame *frame)
{
	struct system_policy policy;
	struct system_member member;
	int ret = wire_take_head(frame, &policy, sizeof(policy), true);

	tdestroy(members, free);
	members = NULL;
	for (uint32_t i = 0; !ret && i < policy.nr_members; i++)
		ret = wire_take_head(frame, &member, sizeof(member), true) ?: members_add(&member);
	return ret ?: take_sections(frame);
}

const struct system_member *member_of(const struct zygote_call *call)
{
	static const struct system_member nobody;
	struct system_member key = { .pid = zygote_call_pid(call), .uid = zygote_call_uid(call) };
	struct system_member **found = tfind(&key, &members, system_member_compare);

	return found ? *found : &nobody;
}

static bool matches(const struct system_member *member, size_t section)
{
	return member->rules[section / 64] & 1ULL << section % 64;
}

bool member_is_granted(const struct system_member *member, enum service_right right,
		       const char *name)
{
	const char *pattern;

	for (size_t i = 0; i < nr_sections; i++) {
		if (!matches(member, i))
			continue;
		for_each_string(pattern, text.data + starts[i], starts[i + 1] - starts[i])
			if (*pattern == '0' + (int)right && fnmatch(pattern + 1, name, 0) == 0)
				return true;
	}
	return false;
}

const char *member_first_section(const struct system_member *member)
{
	for (size_t i = 0; i < nr_sections; i++)
		if (matches(member, i))
			return text.data + starts[i] + 1;
	return NULL;
}
