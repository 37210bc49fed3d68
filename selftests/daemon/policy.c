// SPDX-License-Identifier: GPL-2.0
/* Root may ask for any identity, and a peer with only `templates` for its own. */
#include <grp.h>
#include <sys/resource.h>
#include <sys/stat.h>

#include "selftests/lib/harness.h"
#include "selftests/lib/raw.h"

#define EVERYONE "[policy all]\npeer-user = *\ntemplates = *\n"

static struct zygote_client *connect_as(const struct zygoted *zygoted, uid_t user)
{
	become(user);
	return zygoted_connect(zygoted);
}

static void expect_alice(struct __test_metadata *_metadata, pid_t pid)
{
	EXPECT_STREQ("61001 61001 61001 61001", process_field(pid, "status", "Uid"));
	EXPECT_STREQ("61001 61001 61001 61001", process_field(pid, "status", "Gid"));
	EXPECT_STREQ("61101", process_field(pid, "status", "Groups"));
	for (const char **set = LIST("CapPrm", "CapEff", "CapInh", "CapAmb"); *set; set++) {
		EXPECT_STREQ("0000000000000000", process_field(pid, "status", *set));
	}
}

CLIENT_FIXTURE(root);

TEST_F(root, job_has_the_peers_groups_by_default)
{
	pid_t pid;

	NEEDS_ROOT();
	MUST(setgroups(2, (gid_t[]){ 61007, 61008 }));
	pid = job_park(zygoted_connect(&shared), command_park());
	EXPECT_STREQ("0 0 0 0", process_field(pid, "status", "Uid"));
	EXPECT_STREQ("61007 61008", process_field(pid, "status", "Groups"));
}

TEST_F(root, other_uid_needs_a_gid_and_gets_none_of_roots_groups)
{
	struct zygote_spec *spec = raw_spec("park", NULL);
	struct reply reply;

	NEEDS_ROOT();
	MUST(setgroups(1, (gid_t[]){ 0 }));
	spec->flags = ZYGOTE_SPEC_UID;
	spec->uid = spec->gid = BOB;
	reply = raw_spawn(&shared, spec);
	EXPECT_EQ(WIRE_FAILED, reply.type);
	EXPECT_CONTAINS(reply.text, "gid");

	spec->flags |= ZYGOTE_SPEC_GID;
	reply = raw_spawn(&shared, spec);
	ASSERT_EQ(WIRE_STARTED, reply.type);
	EXPECT_STREQ("", process_field(await_parked(reply.started.pid), "status", "Groups"));
}

CLIENT_FIXTURE(user);

TEST_F(user, job_has_the_peers_identity)
{
	const char **own = LIST("user", "61001", "group", "61001", "groups", "61101");
	struct zygote_client *client;

	NEEDS_ROOT();
	client = connect_as(&shared, ALICE);
	expect_alice(_metadata, job_park(client, command_park()));
	expect_alice(_metadata, job_park(client, command_with(command_park(), own)));
}

TEST_F(user, own_state_may_be_inherited)
{
	struct zygote_command *command = command_exit(4);
	struct zygote_client *client;

	NEEDS_ROOT();
	MUST(chdir("/"));
	client = connect_as(&shared, ALICE);
	MUST(zygote_command_inherit(command, ZYGOTE_INHERIT_ALL));
	EXPECT_EQ(W_EXITCODE(4, 0), job_run(client, command));
}

#define try_with(...) job_try(client, command_with(command_exit(0), LIST(__VA_ARGS__)))

TEST_F(user, other_identity_is_refused)
{
	struct zygote_client *client;

	NEEDS_ROOT();
	client = connect_as(&shared, ALICE);
	EXPECT_FAILED(try_with("user", "61002", "group", "61001", "groups", "61101"), REFUSED,
		      "uid", EPERM);
	EXPECT_FAILED(try_with("user", "0", "group", "61001", "groups", "61101"), REFUSED, "uid",
		      EPERM);
	EXPECT_FAILED(try_with("group", "0"), REFUSED, "gid", EPERM);
	EXPECT_FAILED(try_with("groups", "61101,0"), REFUSED, "groups", EPERM);
	EXPECT_FAILED(try_with("caps", "cap_kill"), REFUSED, "capabilities", EPERM);
	EXPECT_EQ(0, job_run(client, command_exit(0)));
}

TEST_F(user, higher_limit_or_priority_is_refused)
{
	struct zygote_client *client;
	struct rlimit limit;

	NEEDS_ROOT();
	client = connect_as(&shared, ALICE);
	MUST(getrlimit(RLIMIT_SIGPENDING, &limit));
	EXPECT_FAILED(try_with("rlimit", format("sigpending=1:%lu", limit.rlim_max + 1)), REFUSED,
		      "limits", EPERM);
	EXPECT_FAILED(try_with("nice", "-20"), REFUSED, "scheduling", EPERM);
	EXPECT_EQ(0, job_finish(try_with("nice", "19", "rlimit", "sigpending=1:2")));
}

TEST_F(user, templates_are_not_theirs_to_manage)
{
	struct zygote_client *client;

	NEEDS_ROOT();
	MUST(chdir("/"));
	client = connect_as(&shared, ALICE);
	EXPECT_EQ(-EPERM, zygote_start_template(client, "mine", LIST("program", "true")));
	EXPECT_EQ(ZYGOTE_FAILURE_REFUSED, zygote_failure());
	EXPECT_EQ(-EPERM, zygote_stop_template(client, "probe"));
	EXPECT_EQ(0, job_run(client, command_exit(0)));
}

static bool is_listed(struct zygote_client *client, pid_t pid)
{
	json_object *jobs;
	char *json;

	MUST(zygote_list_jobs(client, &json));
	jobs = json_object_object_get(json_tokener_parse(json), "jobs");
	for (size_t i = 0; i < json_object_array_length(jobs); i++)
		if (number_at(json_object_array_get_idx(jobs, i), "pid") == pid)
			return true;
	return false;
}

TEST_F(user, others_jobs_are_out_of_sight_and_reach)
{
	struct zygote_client *client;
	struct zygote_job *job;
	pid_t bobs, own;

	NEEDS_ROOT();
	bobs = job_park(self->client,
			command_with(command_park(), LIST("user", "61002", "group", "61002")));
	client = connect_as(&shared, ALICE);
	own = job_park(client, command_park());
	EXPECT_TRUE(is_listed(self->client, bobs) && is_listed(self->client, own));
	EXPECT_TRUE(is_listed(client, own));
	EXPECT_FALSE(is_listed(client, bobs));
	EXPECT_GT(0, zygote_kill_pid(client, bobs, SIGKILL, 0));
	EXPECT_GT(0, zygote_wait_pid(client, bobs, &job));
	EXPECT_EQ('T', process_state(bobs));
	EXPECT_EQ(0, zygote_kill_pid(client, own, SIGKILL, 0));
}

TEST(daemon_without_root_serves_its_own_user_only)
{
	struct zygoted zygoted = { PROBE_TEMPLATE "pool = 1\n", .user = ALICE };
	bool module = streq(shared.engine, "module");
	struct zygote_client *client;
	struct stat info;

	NEEDS_ROOT();
	/* What a udev rule would do, in the guest that alone has the device. */
	if (module)
		MUST(chown("/dev/zygote", ALICE, -1));
	zygoted_start(&zygoted);
	if (module)
		MUST(chown("/dev/zygote", 0, -1));
	MUST(stat(zygoted.socket, &info));
	EXPECT_EQ(0600, info.st_mode & 0777);

	/* Root gets in, but its job must not quietly run as somebody else. */
	EXPECT_EQ(ZYGOTE_FAILURE_REFUSED,
		  zygote_job_failure(job_try(zygoted_connect(&zygoted), command_exit(0))));

	MUST(chdir("/"));
	client = connect_as(&zygoted, ALICE);
	expect_alice(_metadata, job_park(client, command_park()));
	EXPECT_FAILED(try_with("group", "61002"), REFUSED, "gid", EPERM);
	EXPECT_EQ(0, zygote_start_template(client, "mine", LIST("program", "false", "pool", "0")));
	EXPECT_EQ(W_EXITCODE(1, 0), job_run(client, command_new("mine", NULL, NULL)));
	zygote_disconnect(client);
	zygoted_stop(&zygoted);
}

int main(int argc, char **argv)
{
	return run_cases(argc, argv, PROBE_TEMPLATE "pool = 1\n" EVERYONE);
}
