// SPDX-License-Identifier: GPL-2.0
/* Each field of a spec has its effect, as seen from outside the child. */
#include <linux/capability.h>
#include <linux/kcmp.h>
#include <sched.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include "selftests/lib/harness.h"
#include "selftests/lib/raw.h"

#define BIT(n) (1ULL << (n))

CLIENT_FIXTURE(spawn);

#define park_with(...) job_park(self->client, command_with(command_park(), LIST(__VA_ARGS__)))

static pid_t park_raw(const struct zygote_spec *spec)
{
	struct reply reply = raw_spawn(&shared, spec);

	if (reply.type != WIRE_STARTED)
		die("the job did not start: %s", reply.text);
	return await_parked(reply.started.pid);
}

static char *status(pid_t pid, const char *key)
{
	return process_field(pid, "status", key);
}

static uint64_t status_mask(pid_t pid, const char *key)
{
	return strtoull(status(pid, key), NULL, 16);
}

/* Whether the child's @target is the very open file that @fd is here. */
static bool shares_file(pid_t pid, int target, int fd)
{
	return MUST(syscall(SYS_kcmp, pid, getpid(), KCMP_FILE, target, fd)) == 0;
}

static int new_file(void)
{
	return MUST(memfd_create("file", MFD_CLOEXEC));
}

TEST_F(spawn, child_is_the_daemons_and_leads_a_session)
{
	pid_t pid = job_park(self->client, command_park());

	EXPECT_EQ(shared.pid, process_stat(pid, STAT_PARENT));
	EXPECT_EQ(pid, process_stat(pid, STAT_SESSION));
	EXPECT_EQ(pid, process_stat(pid, STAT_GROUP));
	EXPECT_STREQ("1", status(pid, "Threads"));
}

TEST_F(spawn, child_has_nothing_that_it_was_not_given)
{
	pid_t pid = job_park(self->client, command_park());
	size_t size;

	EXPECT_STREQ("", process_fds(pid));
	EXPECT_STREQ("/", process_link(pid, "cwd"));
	EXPECT_STREQ("probe", process_read(pid, "cmdline", &size));
	EXPECT_EQ(sizeof("probe"), size);
	process_read(pid, "environ", &size);
	EXPECT_EQ(0, size);
	EXPECT_EQ(0, status_mask(pid, "SigBlk"));
	EXPECT_EQ(0, status_mask(pid, "SigIgn"));
}

TEST_F(spawn, descriptors_are_the_callers_open_files)
{
	static const int targets[] = { 0, 2, 77, 900 };
	struct zygote_command *command = command_park();
	int fds[ARRAY_SIZE(targets)];
	pid_t pid;

	for (size_t i = 0; i < ARRAY_SIZE(targets); i++) {
		fds[i] = i == 3 ? fds[0] : new_file();
		MUST(zygote_command_set_fd(command, targets[i], fds[i]));
	}
	pid = job_park(self->client, command);
	EXPECT_STREQ("0 2 77 900", process_fds(pid));
	for (size_t i = 0; i < ARRAY_SIZE(targets); i++) {
		EXPECT_TRUE(shares_file(pid, targets[i], fds[i]));
		EXPECT_FALSE(process_number(pid, format("fdinfo/%d", targets[i]), "flags") &
			     O_CLOEXEC);
	}
}

/* The low numbers are also those that an embryo uses, and at which it receives descriptors. */
TEST_F(spawn, any_permutation_of_targets_holds)
{
	int fds[24];

	for (size_t i = 0; i < ARRAY_SIZE(fds); i++)
		fds[i] = new_file();
	for (int round = 0; round < 10; round++) {
		struct zygote_command *command = command_park();
		size_t count = 1 + random_below(ARRAY_SIZE(fds));
		int targets[ARRAY_SIZE(fds)];
		pid_t pid;

		for (size_t i = 0; i < ARRAY_SIZE(fds); i++) {
			size_t other = random_below(i + 1);

			targets[i] = targets[other];
			targets[other] = i;
		}
		for (size_t i = 0; i < count; i++)
			MUST(zygote_command_set_fd(command, targets[i], fds[i]));
		pid = job_park(self->client, command);
		ASSERT_EQ(count, process_nr_fds(pid));
		for (size_t i = 0; i < count; i++) {
			ASSERT_TRUE(shares_file(pid, targets[i], fds[i]));
		}
	}
}

/* The directory is one of a spec's descriptors. */
TEST_F(spawn, descriptors_may_be_as_many_as_the_limit)
{
	struct zygote_command *command = command_with(command_park(), LIST("chdir", "/usr"));
	int fds[ZYGOTE_MAX_FDS - 1], count = ARRAY_SIZE(fds);
	pid_t pid;

	for (int i = 0; i < count; i++) {
		fds[i] = new_file();
		MUST(zygote_command_set_fd(command, count - 1 - i, fds[i]));
	}
	EXPECT_EQ(-E2BIG, zygote_command_set_fd(command, count, fds[0]));
	pid = job_park(self->client, command);
	EXPECT_STREQ("/usr", process_link(pid, "cwd"));
	ASSERT_EQ(count, process_nr_fds(pid));
	for (int i = 0; i < count; i++) {
		ASSERT_TRUE(shares_file(pid, count - 1 - i, fds[i]));
	}
}

TEST_F(spawn, nobody_but_the_child_keeps_a_descriptor)
{
	struct zygote_command *command = command_park();
	struct zygote_job *job;
	int ends[2];
	char byte;

	MUST(pipe2(ends, O_NONBLOCK));
	MUST(zygote_command_set_fd(command, 1, ends[1]));
	job = job_start(self->client, command, 0);
	close(ends[1]);
	/* Embryos that are made now must not get it. */
	settled_template(self->client, "probe");
	EXPECT_EQ(-1, read(ends[0], &byte, 1));
	EXPECT_EQ(0, job_resume(job));
	EXPECT_TRUE(eventually(read(ends[0], &byte, 1) == 0));
}

TEST_F(spawn, directory_is_entered_and_not_left_open)
{
	struct zygote_command *command = command_park();
	char *directory = scratch_directory(), *moved = format("%s.moved", directory);
	pid_t pid;

	MUST(zygote_command_set_directory_fd(command, MUST(open(directory, O_PATH))));
	MUST(rename(directory, moved));
	pid = job_park(self->client, command);
	EXPECT_STREQ(moved, process_link(pid, "cwd"));
	EXPECT_STREQ("", process_fds(pid));
	EXPECT_STREQ(moved, process_link(park_with("chdir", moved), "cwd"));
}

TEST_F(spawn, umask_is_set)
{
	EXPECT_STREQ("0137", status(park_with("umask", "137"), "Umask"));
	EXPECT_STREQ("0000", status(park_with("umask", "0"), "Umask"));
}

TEST_F(spawn, every_limit_is_set)
{
	struct zygote_spec *spec = raw_spec("park", NULL);
	struct zygote_rlimit limits[RLIM_NLIMITS];
	struct rlimit seen;
	pid_t pid;

	for (int i = 0; i < RLIM_NLIMITS; i++) {
		MUST(getrlimit(i, &seen));
		if (seen.rlim_max == RLIM_INFINITY)
			seen.rlim_max = BIT(33) + i;
		seen.rlim_max -= seen.rlim_max > 0;
		limits[i] = (struct zygote_rlimit){ i, 0, seen.rlim_max / 2, seen.rlim_max };
	}
	spec_append(spec, &spec->rlimits, limits, sizeof(limits));
	pid = park_raw(spec);
	for (int i = 0; i < RLIM_NLIMITS; i++) {
		MUST(prlimit(pid, i, NULL, &seen));
		EXPECT_EQ(limits[i].soft, seen.rlim_cur);
		EXPECT_EQ(limits[i].hard, seen.rlim_max);
	}
}

TEST_F(spawn, descriptor_may_lie_above_the_childs_limit)
{
	struct zygote_command *command = command_with(command_park(), LIST("rlimit", "nofile=5:9"));
	struct rlimit seen;
	pid_t pid;

	MUST(zygote_command_set_fd(command, 500, new_file()));
	pid = job_park(self->client, command);
	EXPECT_STREQ("500", process_fds(pid));
	MUST(prlimit(pid, RLIMIT_NOFILE, NULL, &seen));
	EXPECT_EQ(5, seen.rlim_cur);
	EXPECT_EQ(9, seen.rlim_max);
}

TEST_F(spawn, nice_value_is_set)
{
	EXPECT_EQ(19, process_stat(park_with("nice", "19"), STAT_NICE));
}

TEST_F(spawn, priority_is_raised_before_root_is_given_up)
{
	NEEDS_ROOT();
	EXPECT_EQ(-7, process_stat(park_with("nice", "-7", "user", "61001", "group", "61001"),
				   STAT_NICE));
}

TEST_F(spawn, affinity_is_set)
{
	cpu_set_t allowed;
	int tried = 0;

	MUST(sched_getaffinity(0, sizeof(allowed), &allowed));
	for (int cpu = 0; cpu < CPU_SETSIZE && tried < 2; cpu++) {
		char *list = format("%d", cpu);

		if (!CPU_ISSET(cpu, &allowed))
			continue;
		EXPECT_STREQ(list, status(park_with("affinity", list), "Cpus_allowed_list"));
		tried++;
	}
}

TEST_F(spawn, identity_is_set_and_takes_capabilities_away)
{
	pid_t pid;

	NEEDS_ROOT();
	pid = park_with("user", "61001", "group", "61002", "groups", "61005,61003");
	EXPECT_STREQ("61001 61001 61001 61001", status(pid, "Uid"));
	EXPECT_STREQ("61002 61002 61002 61002", status(pid, "Gid"));
	EXPECT_STREQ("61003 61005", status(pid, "Groups"));
	for (const char **set = LIST("CapPrm", "CapEff", "CapInh", "CapAmb"); *set; set++) {
		EXPECT_EQ(0, status_mask(pid, *set));
	}
}

TEST_F(spawn, groups_may_be_as_many_as_the_limit)
{
	static __u32 groups[ZYGOTE_MAX_GROUPS];
	struct zygote_spec *spec = raw_spec("park", NULL);
	char *seen;

	NEEDS_ROOT();
	for (int i = 0; i < ZYGOTE_MAX_GROUPS; i++)
		groups[i] = i;
	spec->flags = ZYGOTE_SPEC_GROUPS;
	spec_append(spec, &spec->groups, groups, sizeof(groups));
	seen = strstr(process_read(park_raw(spec), "status", NULL), "Groups:");
	EXPECT_TRUE(starts_with(seen, "Groups:\t0 1 2 "));
	EXPECT_NE(NULL, strstr(seen, " 65534 65535 \n"));
}

TEST_F(spawn, each_capability_set_survives_the_change_of_uid)
{
	struct zygote_spec *spec = raw_spec("park", NULL);
	pid_t pid;

	NEEDS_ROOT();
	spec->flags =
		ZYGOTE_SPEC_UID | ZYGOTE_SPEC_GID | ZYGOTE_SPEC_CAPABILITIES | ZYGOTE_SPEC_BOUNDING;
	spec->uid = spec->gid = ALICE;
	spec->cap_ambient = BIT(CAP_KILL);
	spec->cap_inheritable = BIT(CAP_KILL) | BIT(CAP_FOWNER);
	spec->cap_effective = BIT(CAP_CHOWN);
	spec->cap_permitted = BIT(CAP_KILL) | BIT(CAP_FOWNER) | BIT(CAP_CHOWN);
	spec->cap_bounding = spec->cap_permitted | BIT(CAP_SETGID);
	pid = park_raw(spec);
	EXPECT_STREQ("61001 61001 61001 61001", status(pid, "Uid"));
	EXPECT_EQ(spec->cap_ambient, status_mask(pid, "CapAmb"));
	EXPECT_EQ(spec->cap_inheritable, status_mask(pid, "CapInh"));
	EXPECT_EQ(spec->cap_effective, status_mask(pid, "CapEff"));
	EXPECT_EQ(spec->cap_permitted, status_mask(pid, "CapPrm"));
	EXPECT_EQ(spec->cap_bounding, status_mask(pid, "CapBnd"));
}

TEST_F(spawn, capabilities_by_name_are_effective)
{
	pid_t pid;

	NEEDS_ROOT();
	pid = park_with("user", "61001", "group", "61001", "caps", "cap_chown,cap_kill");
	EXPECT_EQ(BIT(CAP_CHOWN) | BIT(CAP_KILL), status_mask(pid, "CapEff"));
	EXPECT_EQ(BIT(CAP_CHOWN) | BIT(CAP_KILL), status_mask(pid, "CapPrm"));
}

TEST_F(spawn, no_new_privs_is_set_only_on_request)
{
	EXPECT_STREQ("1", status(park_with("no-new-privs", "yes"), "NoNewPrivs"));
	EXPECT_STREQ(status(getpid(), "NoNewPrivs"),
		     status(job_park(self->client, command_park()), "NoNewPrivs"));
}

/* The files in /proc of a process that is not dumpable belong to root. */
TEST_F(spawn, child_is_dumpable_unless_asked_otherwise)
{
	struct zygote_command *command = command_park();
	struct stat info;

	if (!geteuid())
		command_with(command, LIST("user", "61001", "group", "61001"));
	MUST(stat(format("/proc/%d/status", job_park(self->client, command)), &info));
	EXPECT_EQ(geteuid() ?: ALICE, info.st_uid);
	command_with(command, LIST("dumpable", "no"));
	MUST(stat(format("/proc/%d/status", job_park(self->client, command)), &info));
	EXPECT_EQ(0, info.st_uid);
}

TEST_F(spawn, name_is_argv0_and_its_last_component_names_the_task)
{
	pid_t pid = park_with("name", "/some/where/a-name-of-more-than-15-bytes");

	EXPECT_STREQ("a-name-of-more-\n", process_read(pid, "comm", NULL));
	EXPECT_STREQ("/some/where/a-name-of-more-than-15-bytes",
		     process_read(pid, "cmdline", NULL));
}

TEST_F(spawn, signals_are_ignored_and_blocked_as_asked)
{
	struct zygote_spec *spec = raw_spec("park", NULL);
	uint64_t never = BIT(SIGKILL - 1) | BIT(SIGSTOP - 1);
	pid_t pid;

	spec->sig_ignored = BIT(SIGHUP - 1) | BIT(SIGPIPE - 1) | BIT(63) | never;
	spec->sig_blocked = BIT(SIGUSR1 - 1) | BIT(SIGTERM - 1) | BIT(39) | never;
	pid = park_raw(spec);
	EXPECT_EQ(spec->sig_ignored & ~never, status_mask(pid, "SigIgn"));
	EXPECT_EQ(spec->sig_blocked & ~never, status_mask(pid, "SigBlk"));
}

TEST_F(spawn, signal_sent_to_an_embryo_does_not_reach_the_job)
{
	struct children children;
	struct zygote_job *job;

	await_quiet(self->client);
	children = process_children(shared.pid);
	for (size_t i = 0; i < children.count; i++)
		MUST(kill(children.pids[i], SIGURG));
	for (size_t i = 0; i < children.count; i++) {
		EXPECT_EQ(W_EXITCODE(3, 0), job_run(self->client, command_exit(3)));
	}
	EXPECT_EQ(0, number_at(template_of(self->client, "probe"), "restarts"));

	/* The job does have the template's handler. */
	job = job_start(self->client, command_new("probe", "wait_for_ever", NULL), 0);
	MUST(zygote_job_signal(job, SIGURG, 0));
	EXPECT_EQ(W_EXITCODE(99, 0), job_finish(job));
}

TEST_F(spawn, callers_state_is_inherited_on_request)
{
	struct zygote_command *command = command_park();
	char *directory = scratch_directory();
	int kept = MUST(dup(new_file()));
	struct rlimit limit;
	sigset_t blocked;
	pid_t pid;

	MUST(chdir(directory));
	umask(0123);
	MUST(setpriority(PRIO_PROCESS, 0, 19));
	MUST(setrlimit(RLIMIT_NOFILE, &(struct rlimit){ 321, 654 }));
	MUST(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0));
	signal(SIGUSR1, SIG_IGN);
	sigemptyset(&blocked);
	sigaddset(&blocked, SIGUSR2);
	sigprocmask(SIG_SETMASK, &blocked, NULL);
	clearenv();
	setenv("ONLY", "this", 1);
	MUST(zygote_command_inherit(command, ZYGOTE_INHERIT_ALL));

	pid = job_park(self->client, command);
	for (const char **key = LIST("Umask", "NoNewPrivs", "SigBlk", "Cpus_allowed"); *key;
	     key++) {
		EXPECT_STREQ(status(getpid(), *key), status(pid, *key));
	}
	EXPECT_TRUE(status_mask(pid, "SigIgn") & BIT(SIGUSR1 - 1));
	EXPECT_STREQ(directory, process_link(pid, "cwd"));
	EXPECT_EQ(19, process_stat(pid, STAT_NICE));
	MUST(prlimit(pid, RLIMIT_NOFILE, NULL, &limit));
	EXPECT_TRUE(limit.rlim_cur == 321 && limit.rlim_max == 654);
	EXPECT_STREQ("ONLY=this", process_read(pid, "environ", NULL));
	EXPECT_TRUE(shares_file(pid, kept, kept));
	EXPECT_EQ(NULL, read_file(format("/proc/%d/fdinfo/%d", pid, kept - 1), NULL));
}

/* Whether @block is @first, if there is one, and then @strings, each with its NUL. */
static bool holds(const char *block, size_t size, const char *first, const char **strings)
{
	const char *end = block + size;

	if (first && !streq(block, first))
		return false;
	block += first ? strlen(first) + 1 : 0;
	for (; *strings; block += strlen(*strings++) + 1)
		if (block >= end || !streq(block, *strings))
			return false;
	return block == end;
}

static struct zygote_command *with_strings(const char *entry, const char **args, const char **env)
{
	struct zygote_command *command = command_new("probe", entry, args);

	for (; *env; env++)
		command_with(command, LIST("env", *env));
	return command;
}

static void check_strings(struct __test_metadata *_metadata, struct zygote_client *client,
			  const char **args, const char **env)
{
	pid_t pid = job_park(client, with_strings("park", args, env));
	struct captured seen;

	seen.output = process_read(pid, "cmdline", &seen.size);
	EXPECT_TRUE(holds(seen.output, seen.size, "probe", args));
	seen.output = process_read(pid, "environ", &seen.size);
	EXPECT_TRUE(holds(seen.output, seen.size, NULL, env));
	seen = job_capture(client, with_strings(NULL, args, env));
	EXPECT_TRUE(holds(seen.output, seen.size, "probe", args));
	seen = job_capture(client, with_strings("print_environment", args, env));
	EXPECT_TRUE(holds(seen.output, seen.size, NULL, env));
}

TEST_F(spawn, odd_strings_arrive_unchanged)
{
	check_strings(_metadata, self->client,
		      LIST("", "a b", "line\nbreak", "\xff\xfe", "--help", "'\"$(x)\\", "é", ""),
		      LIST("EMPTY=", "A=b=c", "LINES=1\n2", "BYTES=\xff"));
}

TEST_F(spawn, two_mebibytes_of_strings_arrive_unchanged)
{
	static const char *args[20002];

	args[0] = repeat('x', 2 << 20);
	for (int i = 1; i <= 20000; i++)
		args[i] = i % 2 ? "odd" : "";
	check_strings(_metadata, self->client, args, LIST(format("BIG=%s", repeat('y', 100000))));
}

TEST_F(spawn, one_childs_spec_does_not_reach_the_next)
{
	pid_t before = job_park(self->client, command_park()), after;

	for (int i = 0; i < 3; i++)
		park_with("umask", "777", "nice", "19", "rlimit", "nofile=7:7", "name", "other");
	after = job_park(self->client, command_park());
	EXPECT_STREQ(status(before, "Umask"), status(after, "Umask"));
	EXPECT_EQ(process_stat(before, STAT_NICE), process_stat(after, STAT_NICE));
	EXPECT_STREQ(process_read(before, "limits", NULL), process_read(after, "limits", NULL));
	EXPECT_STREQ("probe\n", process_read(after, "comm", NULL));
}

int main(int argc, char **argv)
{
	return run_cases(argc, argv, PROBE_TEMPLATE "pool = 2\npool-max = 2\n");
}
