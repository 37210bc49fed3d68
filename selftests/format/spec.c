// SPDX-License-Identifier: GPL-2.0
/* lib/spec.c: a spec that passes the check is safe to use, and a built one passes. */
#include "lib/spec.h"

#include <sys/resource.h>

#include "selftests/lib/harness.h"

#define NR_SECTIONS 9

static struct zygote_spec *empty_spec(void)
{
	static uint64_t room[(ZYGOTE_MAX_SPEC + 4096) / 8];

	spec_init((struct zygote_spec *)room);
	return (struct zygote_spec *)room;
}

static int check(const struct zygote_spec *spec)
{
	return spec_check(spec, spec->total_size, spec_count(spec, fds, __s32));
}

static void append_strings(struct zygote_spec *spec, struct zygote_section *section, size_t count)
{
	char text[100] = "";
	size_t size = 0;

	while (count--) {
		for (int i = random_below(12); i; i--)
			text[size++] = 1 + random_below(255);
		size++;
	}
	spec_append(spec, section, text, size);
	if (memcmp((char *)spec + section->offset, text, size) != 0)
		die("a section does not hold what was appended");
}

static struct zygote_spec *random_spec(void)
{
	static const __s32 targets[] = { 2, ZYGOTE_FD_DIRECTORY, 0, 900, 1 };
	static const struct zygote_rlimit limits[] = { { 1, 0, 2, 3 }, { 4, 0, 5, 6 } };
	struct zygote_spec *spec = empty_spec();

	spec->flags = random_u64() & ZYGOTE_SPEC_ALL_FLAGS;
	append_strings(spec, &spec->name, random_below(2));
	spec_append(spec, &spec->fds, targets, random_below(6) * sizeof(*targets));
	append_strings(spec, &spec->args, random_below(6));
	spec_append(spec, &spec->rlimits, limits, random_below(3) * sizeof(*limits));
	spec_append(spec, &spec->affinity, "\1\2\3", random_below(4));
	append_strings(spec, &spec->entry, random_below(2));
	spec_append(spec, &spec->groups, targets, random_below(4) * sizeof(__u32));
	append_strings(spec, &spec->env, random_below(6));
	append_strings(spec, &spec->notes, random_below(3));
	return spec;
}

TEST(built_spec_passes_only_with_its_size_and_descriptors)
{
	for (int i = 0; i < 5000; i++) {
		struct zygote_spec *spec = random_spec();
		size_t nr_fds = spec_count(spec, fds, __s32);

		ASSERT_EQ(0, check(spec));
		ASSERT_EQ(-EINVAL, spec_check(spec, spec->total_size - 1, nr_fds));
		ASSERT_EQ(-EINVAL, spec_check(spec, spec->total_size + 1, nr_fds));
		ASSERT_EQ(-EINVAL, spec_check(spec, spec->total_size, nr_fds + 1));
	}
}

TEST(sections_may_not_overlap)
{
	static const struct zygote_rlimit limit = { RLIMIT_CPU, 0, 1000, 1000 };
	struct zygote_spec *spec = empty_spec();

	spec_append(spec, &spec->rlimits, &limit, sizeof(limit));
	spec_append(spec, &spec->groups, &(__u32){ 1000 }, sizeof(__u32));
	ASSERT_EQ(0, check(spec));
	while ((spec->groups.offset -= 8) >= spec->rlimits.offset) {
		ASSERT_EQ(-EINVAL, check(spec));
	}
}

TEST(section_takes_no_more_than_its_room)
{
	struct zygote_spec *spec = empty_spec();

	for (int i = 0; i < 1000; i++) {
		size_t before = spec->total_size, size = random_below(20);

		spec_append(spec, &spec->affinity, repeat('x', size), size);
		ASSERT_LE(spec->total_size, before + spec_room(size));
	}
}

TEST(mutated_spec_that_passes_stays_within_itself)
{
	size_t nr_refused = 0, nr_accepted = 0;

	for (int round = 0; round < 50000; round++) {
		struct zygote_spec *good = random_spec(), *spec;
		size_t size = good->total_size = ALIGN_UP(good->total_size, 8);
		const struct zygote_section *sections;

		spec = memcpy(before_guard_page(size), good, size);
		mutate(spec, size);
		if (spec_check(spec, size, spec_count(good, fds, __s32))) {
			nr_refused++;
			continue;
		}
		nr_accepted++;
		sections = (void *)((char *)spec + offsetof(struct zygote_spec, fds));
		for (int i = 0; i < NR_SECTIONS; i++) {
			uint64_t end = (uint64_t)sections[i].offset + sections[i].size;

			if (!sections[i].size)
				continue;
			ASSERT_LE(sizeof(*spec), sections[i].offset);
			ASSERT_EQ(0, sections[i].offset % 8);
			ASSERT_LE(end, size);
			ASSERT_TRUE(&sections[i] < &spec->name || !((char *)spec)[end - 1]);
		}
	}
	EXPECT_LT(5000, nr_refused);
	EXPECT_LT(5000, nr_accepted);
}

/* The verdict on a spec that has only this section. */
#define check_section(section, data, size)                       \
	({                                                       \
		struct zygote_spec *spec_ = empty_spec();        \
                                                                 \
		spec_append(spec_, &spec_->section, data, size); \
		check(spec_);                                    \
	})

TEST(each_section_has_a_limit)
{
	size_t most_args = ZYGOTE_MAX_SPEC - sizeof(struct zygote_spec);
	char *zeroes = repeat(0, ZYGOTE_MAX_SPEC);
	__s32 targets[ZYGOTE_MAX_FDS + 1];

	for (size_t i = 0; i < ARRAY_SIZE(targets); i++)
		targets[i] = i;
	for (int over = 0; over < 2; over++) {
		int result = over ? -E2BIG : 0;

		EXPECT_EQ(result, check_section(fds, targets, 4 * (ZYGOTE_MAX_FDS + over)));
		EXPECT_EQ(result, check_section(rlimits, zeroes, 24 * (16 + over)));
		EXPECT_EQ(result, check_section(affinity, zeroes, ZYGOTE_MAX_AFFINITY + over));
		EXPECT_EQ(result, check_section(groups, zeroes, 4 * (ZYGOTE_MAX_GROUPS + over)));
		EXPECT_EQ(result, check_section(args, zeroes, most_args + over));
	}
}

TEST(malformed_section_is_refused)
{
	EXPECT_EQ(-EINVAL, check_section(fds, ((__s32[]){ 3, 3 }), 8));
	EXPECT_EQ(-EINVAL, check_section(fds, ((__s32[]){ -1 }), 4));
	EXPECT_EQ(-EINVAL, check_section(groups, "abcde", 6));
	EXPECT_EQ(-EINVAL, check_section(rlimits, &(struct zygote_rlimit){ .reserved = 1 }, 24));
	EXPECT_EQ(-EINVAL, check_section(args, "abc", 3));
	EXPECT_EQ(-EINVAL, check_section(notes, "abc", 3));
	EXPECT_EQ(-EINVAL, check_section(name, "a\0b", 4));
	EXPECT_EQ(-EINVAL, check_section(entry, "a\0b", 4));
}

TEST(header_may_grow_only_by_zeroes)
{
	struct zygote_spec *spec = empty_spec();

	spec->total_size = spec->size += 8;
	memset(spec + 1, 0, 8);
	EXPECT_EQ(0, check(spec));
	memset(spec + 1, 1, 1);
	EXPECT_EQ(-E2BIG, check(spec));

	spec = empty_spec();
	spec->flags = ZYGOTE_SPEC_ALL_FLAGS + 1;
	EXPECT_EQ(-EINVAL, check(spec));
}

TEST(every_step_and_limit_has_its_own_name)
{
	EXPECT_EQ(NULL, spec_step_name(ZYGOTE_STEP_NONE));
	for (int step = ZYGOTE_STEP_SPEC; step <= ZYGOTE_STEP_SIGNALS; step++)
		for (int other = step + 1; other <= ZYGOTE_STEP_SIGNALS + 1; other++) {
			EXPECT_STRNE(spec_step_name(step), spec_step_name(other));
		}
	EXPECT_EQ(NULL, spec_rlimit_name(RLIM_NLIMITS));
	for (int limit = 0; limit < RLIM_NLIMITS; limit++)
		for (int other = 0; other < limit; other++) {
			EXPECT_STRNE(spec_rlimit_name(limit), spec_rlimit_name(other));
		}
}

TEST_HARNESS_MAIN
