// SPDX-License-Identifier: MIT
/* In a spec that passes, no byte has two owners and each string ends. Rebuilt, it passes again. */
#include "lib/spec.h"

#include "selftests/fuzz/fuzz.h"

#define AT(section) offsetof(struct zygote_spec, section)
#define FIRST_TEXT 4

static const size_t sections[] = { AT(fds),  AT(rlimits), AT(affinity), AT(groups), AT(name),
				   AT(args), AT(env),	  AT(entry),	AT(notes) };

const unsigned int fuzz_runs = 50000;

static struct zygote_section *section_of(struct zygote_spec *spec, size_t index)
{
	return (void *)((char *)spec + sections[index]);
}

static void check_sections(struct zygote_spec *spec, size_t size)
{
	CLEANUP(free_pointer) char *owned = calloc(1, size);

	CHECK(owned && spec->size >= sizeof(*spec));
	memset(owned, true, spec->size);
	for (size_t i = 0; i < ARRAY_SIZE(sections); i++) {
		const struct zygote_section *section = section_of(spec, i);

		CHECK(section->offset % 8 == 0 &&
		      (uint64_t)section->offset + section->size <= size);
		CHECK(!memchr(owned + section->offset, true, section->size));
		memset(owned + section->offset, true, section->size);
		if (i >= FIRST_TEXT && section->size)
			CHECK(!((char *)spec)[section->offset + section->size - 1]);
	}
}

static void check_rebuilt(struct zygote_spec *spec, size_t size, size_t nr_fds)
{
	CLEANUP(free_pointer)
	struct zygote_spec *copy = malloc(size + ARRAY_SIZE(sections) * spec_room(0));

	CHECK(copy);
	spec_init(copy);
	for (size_t i = 0; i < ARRAY_SIZE(sections); i++)
		spec_append(copy, section_of(copy, i), (char *)spec + section_of(spec, i)->offset,
			    section_of(spec, i)->size);
	CHECK(spec_check(copy, copy->total_size, nr_fds) == 0);
}

void fuzz_one(char *data, size_t size)
{
	struct zygote_spec *spec = (void *)data;
	size_t nr_fds = 0;

	if (size >= sizeof(*spec)) {
		nr_fds = spec_count(spec, fds, __s32);
		/* Or else hardly an input that has grown or shrunk would get further. */
		if (spec->total_size % 2 == 0)
			spec->total_size = size;
	}
	if (spec_check(spec, size, nr_fds) < 0)
		return;
	CHECK(spec_check(spec, size, nr_fds + 1) < 0);
	check_sections(spec, size);
	check_rebuilt(spec, size, nr_fds);
}

void fuzz_seeds(void)
{
	static uint64_t room[256];
	struct zygote_spec *spec = (void *)room;

	spec_init(spec);
	seed(spec, spec->total_size);
	spec_append(spec, &spec->fds, (__s32[]){ 0, 2, ZYGOTE_FD_DIRECTORY }, 3 * sizeof(__s32));
	spec_append(spec, &spec->rlimits, &(struct zygote_rlimit){ 7, 0, 64, 128 },
		    sizeof(struct zygote_rlimit));
	for (size_t i = 2; i < ARRAY_SIZE(sections); i++)
		spec_append(spec, section_of(spec, i), "A=b", 4);
	seed(spec, spec->total_size);
}
