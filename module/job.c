// SPDX-License-Identifier: GPL-2.0
/*
 * A job is the kernel's copy of a spec, with the files that go with it. Its shape is checked here,
 * in the caller, so that no embryo is spent on a malformed one. Values are for the steps to judge.
 */
#include <linux/file.h>
#include <linux/mm.h>
#include <linux/slab.h>

#include "core.h"
#include "user.h"

#define MAX_RLIMITS	16

enum content {
	ARRAY,
	STRINGS,
	ONE_STRING,
};

static const struct layout {
	size_t member;
	enum content content;
	u32 element_size;
	u32 max_elements;
} layouts[] = {
	{ offsetof(struct zygote_spec, fds), ARRAY, sizeof(s32), ZYGOTE_MAX_FDS },
	{ offsetof(struct zygote_spec, rlimits), ARRAY, sizeof(struct zygote_rlimit), MAX_RLIMITS },
	{ offsetof(struct zygote_spec, affinity), ARRAY, 1, ZYGOTE_MAX_AFFINITY },
	{ offsetof(struct zygote_spec, groups), ARRAY, sizeof(u32), ZYGOTE_MAX_GROUPS },
	{ offsetof(struct zygote_spec, name), ONE_STRING, 1, ZYGOTE_MAX_SPEC },
	{ offsetof(struct zygote_spec, args), STRINGS, 1, ZYGOTE_MAX_SPEC },
	{ offsetof(struct zygote_spec, env), STRINGS, 1, ZYGOTE_MAX_SPEC },
	{ offsetof(struct zygote_spec, entry), ONE_STRING, 1, ZYGOTE_MAX_SPEC },
	{ offsetof(struct zygote_spec, notes), STRINGS, 1, ZYGOTE_MAX_SPEC },
};

/* Also makes the section's offset count from the end of the header. */
static int check_section(struct zygote_job *job, const struct layout *layout)
{
	struct zygote_section *section = (void *)&job->spec + layout->member;
	const struct zygote_spec *spec = &job->spec;
	const char *data;

	if (!section->size)
		return section->offset ? -EINVAL : 0;
	if (section->offset % 8 || section->offset < spec->size ||
	    (u64)section->offset + section->size > spec->total_size ||
	    section->size % layout->element_size)
		return -EINVAL;
	if (section->size > layout->max_elements * layout->element_size)
		return -E2BIG;

	section->offset -= spec->size;
	data = zygote_section(job, section);
	if (layout->content == STRINGS && data[section->size - 1])
		return -EINVAL;
	if (layout->content == ONE_STRING && strnlen(data, section->size) != section->size - 1)
		return -EINVAL;
	return 0;
}

static int check_fds(const struct zygote_job *job)
{
	const s32 *fds = zygote_section(job, &job->spec.fds);
	unsigned int i, j;

	for (i = 0; i < job->spec.fds.size / sizeof(*fds); i++) {
		if (fds[i] < 0 && fds[i] != ZYGOTE_FD_DIRECTORY)
			return -EINVAL;
		for (j = 0; j < i; j++) {
			if (fds[i] == fds[j])
				return -EINVAL;
		}
	}
	return 0;
}

static int check_rlimits(const struct zygote_job *job)
{
	const struct zygote_rlimit *limits = zygote_section(job, &job->spec.rlimits);
	unsigned int i;

	for (i = 0; i < job->spec.rlimits.size / sizeof(*limits); i++) {
		if (limits[i].reserved)
			return -EINVAL;
	}
	return 0;
}

static int check_body(struct zygote_job *job)
{
	int i, err;

	for (i = 0; i < ARRAY_SIZE(layouts); i++) {
		err = check_section(job, &layouts[i]);
		if (err)
			return err;
	}
	return check_fds(job) ?: check_rlimits(job);
}

static int copy_header(struct zygote_spec *spec, const struct zygote_spec __user *uspec,
		       size_t budget)
{
	int err = zygote_copy_arg(spec, sizeof(*spec), uspec);

	if (err)
		return err;
	if (spec->total_size > ZYGOTE_MAX_SPEC || spec->total_size > budget)
		return -E2BIG;
	if (spec->total_size < spec->size || spec->flags & ~ZYGOTE_SPEC_ALL_FLAGS)
		return -EINVAL;
	return 0;
}

/* Takes the spec's size from @budget. The job has no files yet. */
struct zygote_job *zygote_job_new(const struct zygote_spec __user *uspec, size_t *budget)
{
	struct zygote_spec spec;
	struct zygote_job *job;
	size_t head, body;
	int err;

	err = copy_header(&spec, uspec, *budget);
	if (err)
		return ERR_PTR(err);

	/* The gap keeps sections aligned, whatever the size of the caller's header. */
	head = struct_size(job, files, min_t(u32, spec.fds.size / sizeof(s32), ZYGOTE_MAX_FDS));
	head += spec.size % 8;
	body = spec.total_size - spec.size;
	job = kvmalloc(head + body, GFP_KERNEL_ACCOUNT);
	if (!job)
		return ERR_PTR(-ENOMEM);
	job->spec = spec;
	job->body = (void *)job + head;
	job->nr_files = 0;

	if (copy_from_user(job->body, (const void __user *)uspec + spec.size, body))
		err = -EFAULT;
	else
		err = check_body(job);
	if (err) {
		kvfree(job);
		return ERR_PTR(err);
	}
	*budget -= spec.total_size;
	return job;
}

/* Sets @step if a descriptor is to blame. */
int zygote_job_get_files(struct zygote_job *job, const s32 __user *ufds, u32 *step)
{
	const s32 *targets = zygote_section(job, &job->spec.fds);
	unsigned int i;

	for (i = 0; i < job->spec.fds.size / sizeof(*targets); i++) {
		struct file *file;
		s32 fd;

		if (zygote_get_user(fd, &ufds[i]))
			return -EFAULT;
		file = fget_raw(fd);
		if (file)
			job->files[job->nr_files++] = file;
		if (!file || zygote_is_placeholder(file)) {
			*step = targets[i] == ZYGOTE_FD_DIRECTORY ? ZYGOTE_STEP_DIRECTORY :
								    ZYGOTE_STEP_DESCRIPTORS;
			return -EBADF;
		}
	}
	return 0;
}

void zygote_job_free(struct zygote_job *job)
{
	if (!job)
		return;
	while (job->nr_files)
		fput(job->files[--job->nr_files]);
	kvfree(job);
}
