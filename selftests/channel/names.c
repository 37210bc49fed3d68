// SPDX-License-Identifier: GPL-2.0
/* Through a daemon: joining its bus, the registry, and the examples. */
#include "selftests/channel/common.h"

#define CONFIG                                           \
	"[template member]\nlibrary = files/member.so\n" \
	"[template pooled]\nlibrary = files/member.so\nthreads = 3\n"

FIXTURE(bus)
{
	struct zygote_client *client;
};

FIXTURE_SETUP(bus)
{
	MUST(setenv("ZYGOTE_SOCKET", shared.socket, 1));
	self->client = zygoted_connect(&shared);
}

FIXTURE_TEARDOWN(bus)
{
	zygote_disconnect(self->client);
}

static atomic_int last_caller;

static int note_caller(void *data, struct zygote_call *call, struct zygote_parcel *request,
		       struct zygote_parcel *reply)
{
	last_caller = zygote_call_pid(call);
	return 0;
}

static struct zygote_handle *new_object(void)
{
	struct zygote_handle *handle;

	OK(zygote_object_new(note_caller, NULL, NULL, NULL, 0, &handle));
	return handle;
}

static struct zygote_handle *publish(const char *name)
{
	struct zygote_handle *handle = new_object();

	OK(zygote_registry_add(name, handle));
	return handle;
}

static pid_t publish_in_child(const char *name)
{
	pid_t pid = fork_child();

	if (pid)
		return pid;
	publish(name);
	for (;;)
		pause();
}

static int get(const char *name)
{
	struct zygote_handle *handle;

	return zygote_registry_get(name, &handle);
}

/* The pid that the list has for @name, or 0. */
static pid_t listed(const char *name)
{
	struct zygote_parcel *names = new_parcel();
	const char *found;
	int32_t pid;

	OK(zygote_registry_list(names));
	while (zygote_parcel_get_string(names, &found) == 0) {
		OK(zygote_parcel_get_i32(names, &pid));
		OK(zygote_parcel_skip(names));
		if (streq(found, name))
			return pid;
	}
	return 0;
}

/* Only for the channel, which looks at the effective id: the process stays as it is otherwise. */
static void act_as(uid_t uid)
{
	MUST(seteuid(0));
	MUST(seteuid(uid));
}

TEST_F(bus, name_is_added_found_listed_and_goes_with_its_object)
{
	struct zygote_handle *object = publish("plain"), *found;

	ASSERT_EQ(0, zygote_registry_get("plain", &found));
	EXPECT_EQ(object, found);
	EXPECT_EQ(getpid(), listed("plain"));
	EXPECT_EQ(-EEXIST, zygote_registry_add("plain", new_object()));
	EXPECT_EQ(-EINVAL, zygote_registry_add("two words", object));
	EXPECT_EQ(-EINVAL, zygote_registry_add(repeat('x', 128), object));
	EXPECT_EQ(0, zygote_registry_add(repeat('x', 127), object));
	OK(zygote_object_destroy(object));
	EXPECT_EQ(-ENOENT, get("plain"));
	EXPECT_EQ(ZYGOTE_FAILURE_NOT_FOUND, zygote_failure());
	EXPECT_CONTAINS(zygote_error(), "'plain'");
	EXPECT_EQ(0, zygote_registry_add("plain", new_object()));
}

TEST_F(bus, name_is_waited_for_and_goes_with_its_owner)
{
	struct zygote_handle *found;
	pid_t owner;

	EXPECT_EQ(-ETIMEDOUT, zygote_registry_wait("mortal", 10 * NSEC_PER_MSEC, &found));
	EXPECT_CONTAINS(zygote_error(), "'mortal'");
	owner = publish_in_child("mortal");
	ASSERT_EQ(0, zygote_registry_wait("mortal", LONG_NS, &found));
	EXPECT_EQ(owner, listed("mortal"));
	EXPECT_EQ(0, zygote_handle_call(found, ZYGOTE_CODE_PING, NULL, NULL, 0));
	kill_child(owner);
	EXPECT_EQ(-ENOENT, get("mortal"));
	EXPECT_EQ(-EPIPE, zygote_handle_call(found, ZYGOTE_CODE_PING, NULL, NULL, 0));
}

TEST_F(bus, users_have_only_their_own_names)
{
	const char *alices = format("user.%d.own", ALICE);
	struct zygote_handle *object = publish("public"), *found;

	act_as(ALICE);
	EXPECT_EQ(-EACCES, zygote_registry_add("other", object));
	EXPECT_EQ(ZYGOTE_FAILURE_REFUSED, zygote_failure());
	EXPECT_EQ(-EACCES, zygote_registry_add(format("user.%d.own", BOB), object));
	EXPECT_EQ(-EACCES, zygote_registry_add(format("user.%d0.own", ALICE), object));
	ASSERT_EQ(0, zygote_registry_add(alices, object));
	EXPECT_EQ(0, get(alices));
	act_as(BOB);
	EXPECT_EQ(-EACCES, get("public"));
	EXPECT_EQ(-EACCES, get(alices));
	EXPECT_EQ(-EACCES, zygote_registry_wait(alices, LONG_NS, &found));
	EXPECT_EQ(0, listed(alices));
	act_as(0);
	EXPECT_EQ(getpid(), listed("public"));
	EXPECT_EQ(0, get(alices));
}

static pid_t system_server(void)
{
	const char *log = zygoted_log(&shared), *line, *mark = "system server: pid ";
	pid_t pid = 0;

	while ((line = strstr(log, mark))) {
		log = line + strlen(mark);
		pid = strtol(log, NULL, 10);
	}
	if (pid <= 0 || process_stat(pid, STAT_PARENT) != shared.pid)
		die("the daemon has no system server");
	return pid;
}

static atomic_int waiter_tid;

static void *wait_for_phoenix(void *found)
{
	waiter_tid = gettid();
	OK(zygote_registry_wait("phoenix", LONG_NS, found));
	return NULL;
}

TEST_F(bus, wait_lasts_through_a_restart_of_the_registry)
{
	struct zygote_handle *object = new_object(), *found;
	pthread_t waiter = start_thread(wait_for_phoenix, &found);
	pid_t server = system_server();

	ASSERT_TRUE(eventually(waiter_tid && process_state(waiter_tid) == 'S'));
	MUST(kill(server, SIGKILL));
	ASSERT_TRUE(eventually(!process_state(server)));
	ASSERT_TRUE(eventually(zygote_registry_add("phoenix", object) == 0));
	pthread_join(waiter, NULL);
	EXPECT_EQ(object, found);
}

TEST_F(bus, job_and_its_child_join_with_no_environment_or_descriptor)
{
	struct zygote_job *job;

	publish("for-jobs");
	job = job_start(self->client, command_new("member", "call_service", LIST("for-jobs")), 0);
	EXPECT_EQ(0, job_finish(job));
	EXPECT_EQ(zygote_job_pid(job), atomic_load(&last_caller));
	EXPECT_EQ(0, job_run(self->client,
			     command_new("member", "call_from_child", LIST("for-jobs"))));
	EXPECT_NE(zygote_job_pid(job), atomic_load(&last_caller));
}

TEST_F(bus, pool_runs_before_the_entry_only_if_the_template_says_so)
{
	EXPECT_EQ(W_EXITCODE(1 + 3, 0),
		  job_run(self->client, command_new("pooled", "count_threads", NULL)));
	EXPECT_EQ(W_EXITCODE(1, 0),
		  job_run(self->client, command_new("member", "count_threads", NULL)));
}

TEST_F(bus, job_does_not_have_its_templates_endpoint)
{
	struct zygote_command *command =
		command_new("joined", "call_after_preloaded", LIST("for-copies"));
	struct captured job;

	publish("for-copies");
	MUST(setenv("MEMBER_JOIN", "1", 1));
	OK(zygote_start_template(
		self->client, "joined",
		LIST("library", test_path("member.so"), "share-descriptors", "yes")));
	OK(zygote_command_inherit(command, ZYGOTE_INHERIT_ENVIRONMENT));
	job = job_capture(self->client, command);
	EXPECT_EQ(0, job.status)
	TH_LOG("%s", job.output);
	EXPECT_STREQ("warm", zygote_job_cold_reason(job.job) ?: "warm");
	EXPECT_EQ(zygote_job_pid(job.job), atomic_load(&last_caller));
}

static struct captured add(struct zygote_client *client, const char *amount)
{
	return job_capture(client, command_new("adder", NULL, LIST("counter", amount)));
}

TEST_F(bus, example_client_calls_the_example_service)
{
	struct zygote_client *client = self->client;
	struct captured refused;

	OK(zygote_start_template(client, "counter",
				 LIST("program", product_path("examples/counter-service"))));
	OK(zygote_start_template(client, "adder",
				 LIST("program", product_path("examples/counter-client"))));
	job_start(client, command_new("counter", NULL, LIST("counter")), 0);
	EXPECT_STREQ("40\n", add(client, "40").output);
	refused = add(client, "9223372036854775807");
	EXPECT_EQ(W_EXITCODE(1, 0), refused.status);
	EXPECT_STREQ("counter-client: the total would overflow\n", refused.output);
	EXPECT_STREQ("42\n", add(client, "2").output);
}

int main(int argc, char **argv)
{
	return run_cases(argc, argv, CONFIG);
}
