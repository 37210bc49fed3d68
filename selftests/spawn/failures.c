// SPDX-License-Identifier: GPL-2.0
/* A step that fails runs no job code, leaves no process, is named, and harms no other request. */
#include <limits.h>
#include <linux/capability.h>
#include <sys/resource.h>
#include <sys/stat.h>

#include "selftests/lib/harness.h"
#include "selftests/lib/raw.h"

#define IDENTITY (ZYGOTE_SPEC_UID | ZYGOTE_SPEC_GID)

/* A file that the job creates, as whichever user, if it runs. */
static char *new_trace(void)
{
	char *directory = scratch_directory();

	MUST(chmod(directory, 0777));
	return format("%s/ran", directory);
}

CLIENT_FIXTURE(step);

FIXTURE_VARIANT(step)
{
	enum zygote_step step;
	int error;
	bool needs_root;
	struct zygote_spec header; /* up to its sections */
	__s32 target;		   /* for /dev/null, unless 0 */
	struct zygote_rlimit limit;
	bool no_cpus;
	__u32 group;
};

/* clang-format off */
FIXTURE_VARIANT_ADD(step, descriptor_beyond_any_limit) {
	ZYGOTE_STEP_DESCRIPTORS, EBADF, .target = INT_MAX,
};
FIXTURE_VARIANT_ADD(step, directory_that_is_a_file) {
	ZYGOTE_STEP_DIRECTORY, ENOTDIR, .target = ZYGOTE_FD_DIRECTORY,
};
FIXTURE_VARIANT_ADD(step, umask_with_other_bits) {
	ZYGOTE_STEP_UMASK, EINVAL, .header = { .flags = ZYGOTE_SPEC_UMASK, .umask = 01000 },
};
FIXTURE_VARIANT_ADD(step, soft_limit_over_hard) {
	ZYGOTE_STEP_LIMITS, EINVAL, .limit = { RLIMIT_NOFILE, 0, 20, 10 },
};
FIXTURE_VARIANT_ADD(step, unknown_limit) {
	ZYGOTE_STEP_LIMITS, EINVAL, .limit = { 99, 0, 1, 1 },
};
FIXTURE_VARIANT_ADD(step, limit_that_the_kernel_forbids) {
	ZYGOTE_STEP_LIMITS, EPERM, .limit = { RLIMIT_NOFILE, 0, 10, RLIM_INFINITY },
};
FIXTURE_VARIANT_ADD(step, nice_out_of_range) {
	ZYGOTE_STEP_SCHEDULING, EINVAL, .header = { .flags = ZYGOTE_SPEC_NICE, .nice = 20 },
};
FIXTURE_VARIANT_ADD(step, empty_affinity) {
	ZYGOTE_STEP_SCHEDULING, EINVAL, .no_cpus = true,
};
FIXTURE_VARIANT_ADD(step, group_minus_one) {
	ZYGOTE_STEP_GROUPS, EINVAL, true, { .flags = ZYGOTE_SPEC_GROUPS }, .group = -1,
};
FIXTURE_VARIANT_ADD(step, gid_minus_one) {
	ZYGOTE_STEP_GID, EINVAL, true, { .flags = IDENTITY, .uid = ALICE, .gid = -1 },
};
FIXTURE_VARIANT_ADD(step, uid_minus_one) {
	ZYGOTE_STEP_UID, EINVAL, true, { .flags = IDENTITY, .uid = -1, .gid = ALICE },
};
FIXTURE_VARIANT_ADD(step, effective_but_not_permitted) {
	ZYGOTE_STEP_CAPABILITIES, EPERM, true,
	{ .flags = ZYGOTE_SPEC_CAPABILITIES, .cap_effective = 1 << CAP_KILL },
};
FIXTURE_VARIANT_ADD(step, ambient_but_not_inheritable) {
	ZYGOTE_STEP_CAPABILITIES, EPERM, true,
	{ .flags = ZYGOTE_SPEC_CAPABILITIES, .cap_permitted = 1 << CAP_KILL,
	  .cap_ambient = 1 << CAP_KILL },
};
FIXTURE_VARIANT_ADD(step, dumpable_two) {
	ZYGOTE_STEP_DUMPABLE, EINVAL, .header = { .flags = ZYGOTE_SPEC_DUMPABLE, .dumpable = 2 },
};
FIXTURE_VARIANT_ADD(step, two_mistakes) {
	ZYGOTE_STEP_UMASK, EINVAL,
	.header = { .flags = ZYGOTE_SPEC_UMASK | ZYGOTE_SPEC_DUMPABLE, .umask = -1, .dumpable = 2 },
};
/* clang-format on */

static void add_bad_request(struct raw *raw, uint64_t id, const FIXTURE_VARIANT(step) * variant,
			    const char *trace)
{
	struct zygote_spec *spec = raw_spec("create_file", trace);
	int fd = variant->target ? MUST(open("/dev/null", O_RDONLY)) : -1;

	memcpy(&spec->flags, &variant->header.flags,
	       offsetof(struct zygote_spec, fds) - offsetof(struct zygote_spec, flags));
	if (variant->target)
		spec_append(spec, &spec->fds, &variant->target, sizeof(variant->target));
	if (variant->limit.soft)
		spec_append(spec, &spec->rlimits, &variant->limit, sizeof(variant->limit));
	if (variant->no_cpus)
		spec_append(spec, &spec->affinity, &(uint64_t){ 0 }, sizeof(uint64_t));
	if (variant->group)
		spec_append(spec, &spec->groups, &variant->group, sizeof(variant->group));
	raw_add_spawn(raw, id, spec, &fd);
}

TEST_F(step, fails_alone_and_runs_no_job_code)
{
	struct raw *raw = raw_connect(&shared);
	struct reply last[4] = { 0 }, reply;
	char *trace = new_trace(), *good_trace = new_trace();

	if (variant->needs_root)
		NEEDS_ROOT();
	raw_add_spawn(raw, 1, raw_spec("create_file", good_trace), NULL);
	add_bad_request(raw, 2, variant, trace);
	raw_add_spawn(raw, 3, raw_spec("exit_with", "3"), NULL);
	for (int ended = 0; ended < 3; ended += reply.type != WIRE_STARTED) {
		reply = raw_reply(raw);
		ASSERT_TRUE(reply.id >= 1 && reply.id <= 3)
		TH_LOG("the daemon hung up: %s", reply.text);
		last[reply.id] = reply;
	}

	EXPECT_TRUE(last[1].type == WIRE_EXITED && access(good_trace, F_OK) == 0);
	EXPECT_TRUE(last[3].type == WIRE_EXITED && last[3].exited.status == W_EXITCODE(3, 0));
	ASSERT_EQ(WIRE_FAILED, last[2].type);
	EXPECT_EQ(variant->step, last[2].failed.step);
	EXPECT_EQ(variant->error, last[2].failed.error);
	EXPECT_EQ(variant->error == EPERM ? ZYGOTE_FAILURE_REFUSED : ZYGOTE_FAILURE_SYSTEM,
		  last[2].failed.failure);
	EXPECT_CONTAINS(last[2].text, "'probe'");
	EXPECT_CONTAINS(last[2].text, spec_step_name(variant->step));
	await_quiet(self->client);
	EXPECT_EQ(-1, access(trace, F_OK));
}

CLIENT_FIXTURE(request);

TEST_F(request, process_limit_holds_without_an_exec)
{
	const char **alice = LIST("user", "61001", "group", "61001");
	char *trace = new_trace();
	struct zygote_command *command = command_new("probe", "create_file", LIST(trace));

	NEEDS_ROOT();
	for (int i = 0; i < 2; i++)
		job_park(self->client, command_with(command_park(), alice));
	command_with(command_with(command, alice), LIST("rlimit", "nproc=1:1"));
	EXPECT_FAILED(job_try(self->client, command), SYSTEM, "uid", EAGAIN);
	EXPECT_EQ(-1, access(trace, F_OK));
	EXPECT_EQ(0, job_run(self->client, command_with(command, LIST("rlimit", "nproc=500:500"))));
	EXPECT_EQ(0, access(trace, F_OK));
}

TEST_F(request, batch_goes_on_around_requests_that_cannot_be_sent_or_served)
{
	struct zygote_command *commands[] = {
		command_exit(1), command_exit(0),
		command_exit(0), command_new("absent", NULL, NULL),
		command_exit(5),
	};
	char *directory = scratch_directory();
	struct zygote_job *jobs[ARRAY_SIZE(commands)];

	MUST(zygote_command_set_fd(commands[1], 0, 999));
	command_with(commands[2], LIST("chdir", format("%s/missing", directory)));
	ASSERT_EQ(2, zygote_spawn_batch(self->client, commands, ARRAY_SIZE(commands), 0, jobs));
	EXPECT_EQ(W_EXITCODE(1, 0), job_finish(jobs[0]));
	EXPECT_FAILED(jobs[1], SYSTEM, "descriptors", EBADF);
	EXPECT_FAILED(jobs[2], SYSTEM, "directory", ENOENT);
	EXPECT_EQ(ZYGOTE_FAILURE_NOT_FOUND, zygote_job_failure(jobs[3]));
	EXPECT_CONTAINS(zygote_job_message(jobs[3]), "'absent'");
	EXPECT_EQ(W_EXITCODE(5, 0), job_finish(jobs[4]));
	await_quiet(self->client);
}

TEST_F(request, strings_over_the_limit_are_refused)
{
	struct zygote_command *command = command_exit(0);
	int ret = zygote_command_add_arg(command, repeat('x', ZYGOTE_MAX_SPEC));

	EXPECT_EQ(E2BIG, -ret ?: zygote_job_errno(job_try(self->client, command)));
	EXPECT_EQ(0, job_run(self->client, command_exit(0)));
}

TEST_F(request, failure_gives_the_descriptors_back)
{
	struct zygote_command *command = command_exit(0);
	int ends[2];
	char byte;

	MUST(pipe2(ends, O_NONBLOCK));
	MUST(zygote_command_set_fd(command, 1, ends[1]));
	MUST(zygote_command_set_directory_fd(command, ends[1]));
	EXPECT_FAILED(job_try(self->client, command), SYSTEM, "directory", ENOTDIR);
	close(ends[1]);
	EXPECT_TRUE(eventually(read(ends[0], &byte, 1) == 0));
}

int main(int argc, char **argv)
{
	return run_cases(argc, argv, PROBE_TEMPLATE "pool = 3\npool-max = 3\n");
}
