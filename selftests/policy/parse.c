// SPDX-License-Identifier: MIT
/* The values of a [policy] section, against a model and against damage. */
#include "daemon/rules.h"
#include "selftests/lib/harness.h"

#define ROUNDS 3000
/* Ids are drawn from this many, at either end of all that there are. */
#define SPAN 96

static struct list rules = LIST_INIT(rules);

static struct rule *new_rule(void)
{
	struct settings *settings;
	struct complaint why;

	rules_clear(&rules);
	MUST(rules_add(&rules, "test", 1, &settings, &why));
	return settings->target;
}

static int set(struct rule *rule, const char *key, const char *value, struct complaint *why)
{
	return settings_set(&rule->settings, key,
			    strcpy(before_guard_page(strlen(value) + 1), value), why);
}

/* One to six items, which it also marks in @model. */
static char *make_ranges(uint32_t base, bool model[SPAN])
{
	char *text = "";

	for (size_t count = 1 + random_below(6); count; count--) {
		uint32_t first = random_below(SPAN), last = first;
		const char *space = random_below(2) ? " " : "";

		if (random_below(2))
			last += random_below(SPAN - first < 12 ? SPAN - first : 12);
		text = format("%s%s%s%u", text, *text ? "," : "", space, base + first);
		if (last > first)
			text = format("%s%s-%s%u", text, space, space, base + last);
		memset(model + first, true, last - first + 1);
	}
	return text;
}

TEST(set_has_what_its_items_have_and_reads_back_as_it_prints)
{
	for (int round = 0; round < ROUNDS; round++) {
		uint32_t base = round % 2 ? UINT32_MAX - SPAN : 0;
		struct rule *rule = new_rule();
		const struct id_set *gids = &rule->gids;
		bool model[SPAN] = { 0 };
		struct complaint why;
		char text[1024];

		for (size_t lines = 1 + random_below(3); lines; lines--) {
			ASSERT_EQ(0, set(rule, "gids", make_ranges(base, model), &why));
		}
		ASSERT_EQ(0, set(rule, "groups", id_set_format(gids, text, sizeof(text)), &why));
		for (uint32_t i = 0; i < SPAN; i++) {
			ASSERT_EQ(model[i], id_set_has(gids, base + i, 0));
			ASSERT_EQ(model[i], id_set_has(&rule->groups, base + i, 0));
		}
		ASSERT_FALSE(id_set_has(gids, UINT32_MAX, 0) || id_set_has(gids, 1 << 20, 0));
		for (size_t i = 1; i < gids->count; i++) {
			ASSERT_LT(gids->ranges[i - 1].first + gids->ranges[i - 1].count,
				  gids->ranges[i].first);
		}
		ASSERT_GT(8, strlen(id_set_format(gids, before_guard_page(8), 8)));
	}
}

TEST(star_is_neither_root_nor_the_daemon)
{
	struct rule *rule = new_rule();
	struct complaint why;

	ASSERT_EQ(0, set(rule, "uids", "*", &why));
	EXPECT_TRUE(id_set_has(&rule->users.uids, 5, 7) && id_set_has(&rule->users.gids, 5, 7));
	EXPECT_FALSE(id_set_has(&rule->users.uids, 0, 7) || id_set_has(&rule->users.uids, 7, 7));
}

TEST(set_has_a_limit)
{
	struct rule *rule = new_rule();
	struct complaint why;

	for (int i = 0; i < MAX_ID_RANGES; i++) {
		ASSERT_EQ(0, set(rule, "gids", format("%d", 2 * i), &why));
	}
	EXPECT_EQ(-EINVAL, set(rule, "gids", "99999", &why));
	EXPECT_CONTAINS(why.text, "at most 4096");
}

TEST(rate_is_a_count_in_a_time)
{
	static const struct {
		const char *name;
		uint64_t ns;
	} units[] = { { "ms", NSEC_PER_MSEC }, { "s", NSEC_PER_SEC }, { "m", 60 * NSEC_PER_SEC } };

	for (int round = 0; round < ROUNDS; round++) {
		size_t count = 1 + random_below(1000000), times = 1 + random_below(3);
		size_t unit = random_below(ARRAY_SIZE(units));
		struct rule *rule = new_rule();
		struct complaint why;

		ASSERT_EQ(0, set(rule, "spawn-rate",
				 format("%zu / %s%s", count, times > 1 ? format("%zu", times) : "",
					units[unit].name),
				 &why));
		ASSERT_EQ(count, rule->pace.count);
		ASSERT_EQ(times * units[unit].ns, rule->pace.period_ns);
	}
}

TEST(what_is_no_value_is_refused)
{
	const char **pair =
		LIST("uids", "", "uids", "-1", "uids", "4294967295", "uids", "1-2-3", "gids", "5-",
		     "gids", "\"5", "gids", "\"\"", "capabilities", "", "capabilities", "kill-ep",
		     "rlimits", "nofile", "rlimits", "nofile=1:2", "rlimits", "", "nice", "-21",
		     "max-children", "0", "max-queued", "1K", "spawn-rate", "0/s", "spawn-rate",
		     "5/", "spawn-rate", "5/2d", "spawn-rate", "unlimited/s");
	struct complaint why;

	for (; *pair; pair += 2) {
		EXPECT_EQ(-EINVAL, set(new_rule(), pair[0], pair[1], &why))
		TH_LOG("%s = %s", pair[0], pair[1]);
	}
}

TEST(damaged_value_is_taken_or_its_key_is_named)
{
	static const char *const samples[][2] = {
		{ "uids", "1000-1999, 7, *" },	       { "peer-group", "10-20, \"30\"" },
		{ "capabilities", "kill, cap_chown" }, { "rlimits", "nofile=64, core=1G" },
		{ "spawn-rate", "100/10s" },	       { "max-queued", "16M" },
		{ "templates", "a*, [b-c]?, d@1" },    { "nice", "-10" },
	};
	int nr_taken = 0;

	for (int round = 0; round < ROUNDS; round++) {
		const char *const *sample = samples[random_below(ARRAY_SIZE(samples))];
		char *value = format("%s", sample[1]);
		struct rule *rule = new_rule();
		struct complaint why;
		int ret;

		mutate(value, strlen(value));
		ret = set(rule, sample[0], value, &why);
		nr_taken += ret == 0;
		if (ret < 0) {
			ASSERT_EQ(-EINVAL, ret);
			EXPECT_CONTAINS(why.text, format("key '%s' in [policy test]", sample[0]));
		}
		ASSERT_TRUE(!rule->pace.count || rule->pace.period_ns / rule->pace.count);
	}
	EXPECT_TRUE(nr_taken > 0 && nr_taken < ROUNDS);
}

TEST_HARNESS_MAIN
