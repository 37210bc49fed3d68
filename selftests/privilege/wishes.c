// SPDX-License-Identifier: GPL-2.0
/* What a spec can ask for, each beside the system calls that ask for the same. */
#include <grp.h>
#include <linux/capability.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include "world.h"

#define STRANGER 1000
#define ADMIN (1ULL << CAP_SYS_ADMIN)

static const struct wish {
	bool is_forbidden; /* even to the root of a user namespace */
	struct zygote_spec head;
	struct zygote_rlimit limit;
	const char *directory;
} wishes[] = {
	{},
	{ false, { .flags = ZYGOTE_SPEC_UID, .uid = 0 } },
	{ false, { .flags = ZYGOTE_SPEC_GID, .gid = 0 } },
	{ true, { .flags = ZYGOTE_SPEC_UID, .uid = STRANGER } },
	{ true, { .flags = ZYGOTE_SPEC_GID, .gid = STRANGER } },
	{ true, { .flags = ZYGOTE_SPEC_GROUPS } },
	{ false, { .flags = ZYGOTE_SPEC_CAPABILITIES } },
	{ false, { .flags = ZYGOTE_SPEC_CAPABILITIES, .cap_inheritable = ADMIN } },
	{ false, { .flags = ZYGOTE_SPEC_CAPABILITIES, .cap_effective = ADMIN } },
	{ true, { .flags = ZYGOTE_SPEC_CAPABILITIES, .cap_ambient = ADMIN } },
	{ false,
	  { .flags = ZYGOTE_SPEC_CAPABILITIES,
	    .cap_permitted = ADMIN,
	    .cap_effective = ADMIN,
	    .cap_inheritable = ADMIN,
	    .cap_ambient = ADMIN } },
	{ false, { .flags = ZYGOTE_SPEC_BOUNDING, .cap_bounding = ~ADMIN } },
	{ true, { .flags = ZYGOTE_SPEC_NICE, .nice = -1 } },
	{ false, { .flags = ZYGOTE_SPEC_NICE, .nice = 5 } },
	{ false, { .flags = ZYGOTE_SPEC_DUMPABLE, .dumpable = 0 } },
	{ true, { .flags = ZYGOTE_SPEC_DUMPABLE, .dumpable = 2 } },
	{ false, { .flags = ZYGOTE_SPEC_NO_NEW_PRIVS } },
	{ true, .limit = { RLIMIT_NPROC, 0, 1000, 1000 } },
	{ true, .limit = { RLIMIT_NOFILE, 0, 1000, 1000 } },
	{ true, .limit = { RLIMIT_NICE, 0, 40, 40 } },
	{ true, .limit = { RLIMIT_NICE, 0, 40, 0 } },
	{ false, .limit = { RLIMIT_NPROC, 0, 1, 1 } },
	{ true, .directory = ROOTS_DIRECTORY },
	{ false, .directory = "/run" },
};

static struct portrait *portraits; /* by system calls, and by the module */

static char *copy_lines(char *to, const char *from, const char *first, const char *after)
{
	const char *start = strstr(from, first), *end = strstr(from, after);

	must(start && end > start);
	return mempcpy(to, start, end - start);
}

void portray(struct portrait *portrait)
{
	const char *status = read_text("/proc/self/status");
	char *end = portrait->text, directory[256];

	end = copy_lines(end, status, "Uid:", "FDSize:");
	end = copy_lines(end, status, "Groups:", "NStgid:");
	end = copy_lines(end, status, "CapInh:", "Speculation_Store_Bypass:");
	end = stpcpy(end, read_text("/proc/self/limits"));
	end = stpcpy(end, read_text("/proc/self/cgroup"));
	end = stpcpy(end, read_text("/proc/self/uid_map"));
	must(getcwd(directory, sizeof(directory)));
	snprintf(end, 512, "nice %d, dumpable %d, keeps capabilities %d, in %s, sees hidden %d\n",
		 getpriority(PRIO_PROCESS, 0), prctl(PR_GET_DUMPABLE), prctl(PR_GET_KEEPCAPS),
		 directory, !close(open(HIDDEN_FILE, O_RDONLY)));
}

static int set_capabilities(const struct zygote_spec *head)
{
	struct __user_cap_header_struct header = { _LINUX_CAPABILITY_VERSION_3 };
	struct __user_cap_data_struct sets[2] = {
		{ head->cap_effective, head->cap_permitted, head->cap_inheritable },
	};

	if (syscall(SYS_capset, &header, sets))
		return -1;
	return head->cap_ambient ?
		       prctl(PR_CAP_AMBIENT, PR_CAP_AMBIENT_RAISE, CAP_SYS_ADMIN, 0, 0) :
		       0;
}

static int wish_by_system_call(const struct wish *wish, int directory)
{
	const struct zygote_spec *head = &wish->head;
	struct rlimit limit = { wish->limit.soft, wish->limit.hard };

	switch (head->flags) {
	case ZYGOTE_SPEC_UID:
		return setresuid(head->uid, head->uid, head->uid);
	case ZYGOTE_SPEC_GID:
		return setresgid(head->gid, head->gid, head->gid);
	case ZYGOTE_SPEC_GROUPS:
		return setgroups(0, NULL);
	case ZYGOTE_SPEC_CAPABILITIES:
		return set_capabilities(head);
	case ZYGOTE_SPEC_BOUNDING:
		return prctl(PR_CAPBSET_DROP, CAP_SYS_ADMIN);
	case ZYGOTE_SPEC_NICE:
		return setpriority(PRIO_PROCESS, 0, head->nice);
	case ZYGOTE_SPEC_DUMPABLE:
		return prctl(PR_SET_DUMPABLE, head->dumpable);
	case ZYGOTE_SPEC_NO_NEW_PRIVS:
		return prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
	default:
		if (wish->limit.soft)
			return setrlimit(wish->limit.resource, &limit);
		return wish->directory ? fchdir(directory) : 0;
	}
}

static int error_by_system_call(const struct wish *wish, int directory)
{
	pid_t pid = fork();

	if (pid)
		return ending(pid);
	if (wish_by_system_call(wish, directory))
		_exit(errno);
	portray(&portraits[0]);
	_exit(0);
}

static int job_portray(struct rig *rig)
{
	portray(&portraits[1]);
	return 0;
}

static void write_spec(struct spec *spec, const struct wish *wish)
{
	const int target = ZYGOTE_FD_DIRECTORY;

	spec->head = wish->head;
	spec->head.size = spec->head.total_size = sizeof(spec->head);
	spec->head.cookie = (uintptr_t)job_portray;
	if (wish->limit.soft)
		spec_add(spec, &spec->head.rlimits, &wish->limit, sizeof(wish->limit));
	if (wish->directory)
		spec_add(spec, &spec->head.fds, &target, sizeof(target));
}

static void compare(size_t index, int expected, int error)
{
	if (expected == error && (error || !strcmp(portraits[0].text, portraits[1].text)))
		return;
	fprintf(stderr, "wish %zu\nby system calls: error %d\n%sby the module: error %d\n%s", index,
		expected, portraits[0].text, error, portraits[1].text);
	abort();
}

void try_wishes(const struct world *world, struct rig *rig,
		struct zygote_request (*spawn)(const struct world *world, struct rig *rig,
					       const struct spec *spec, const int *fds))
{
	portraits = map_anonymous(2 * sizeof(*portraits), MAP_SHARED);
	rig_start(rig);
	for (size_t i = 0; i < sizeof(wishes) / sizeof(*wishes); i++) {
		int directory = open(wishes[i].directory ?: "/", O_PATH);
		struct zygote_request result;
		struct spec spec;

		memset(portraits, 0, 2 * sizeof(*portraits));
		write_spec(&spec, &wishes[i]);
		result = spawn(world, rig, &spec, &directory);
		must(result.error ? ending(rig_copy(rig)) == KILLED : !ending(result.pid));
		must(result.error || !wishes[i].is_forbidden);
		compare(i, error_by_system_call(&wishes[i], directory), result.error);
		close(directory);
		close(result.pidfd);
	}
}
