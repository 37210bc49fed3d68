// SPDX-License-Identifier: MIT
/* Each check tries the thing itself where it can, by the daemon's own code where there is some. */
#include <linux/capability.h>
#include <linux/landlock.h>
#include <sched.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#include "daemon/cgroup_tree.h"
#include "daemon/engine.h"
#include "daemon/examine.h"
#include "daemon/exporter.h"
#include "lib/finding.h"
#include "lib/template/heap.h"
#include "lib/text.h"

/* Enough for one user's default quota of 512 jobs and 512 connections, and for some pools. */
#define WANTED_DESCRIPTORS 4096
#define WANTED_PROCESSES 1024
/* The least that the kernel sets by itself. */
#define WANTED_WATCHES 8192
#define WATCHES_FILE "/proc/sys/fs/inotify/max_user_watches"

struct subject {
	pid_t daemon;
	int device_error;
	struct complaint device; /* what engine_module_open() says now */
};

static int check_module(const struct subject *subject, struct complaint *what)
{
	int error = subject->device_error;

	if (!error || error == -EPROTO || error == -ENOPKG)
		*what = subject->device;
	else if (engine_module_is_loaded())
		return complain(what, LEVEL_OK, "zygote.ko is loaded");
	else
		complain(what, 0, "zygote.ko is not loaded; " MODULE_REMEDY);
	if (!error)
		return strstr(what->text, "; ") ? LEVEL_NOTE : LEVEL_OK;
	return streq(engine_reason(), AS_CONFIGURED) ? LEVEL_NOTE : LEVEL_WARNING;
}

static int check_device(const struct subject *subject, struct complaint *what)
{
	if (subject->device_error == -ENOPKG)
		return complain(what, LEVEL_NOTE, "there is none without the module");
	if (!subject->device_error || subject->device_error == -EPROTO)
		return complain(what, LEVEL_OK, "uid %u may use /dev/zygote", geteuid());
	*what = subject->device;
	return streq(engine_reason(), AS_CONFIGURED) ? LEVEL_NOTE : LEVEL_WARNING;
}

static int check_engine(const struct subject *subject, struct complaint *what)
{
	if (engine == &engine_module)
		return complain(what, LEVEL_OK, "module");
	if (streq(engine_reason(), AS_CONFIGURED))
		return complain(what, LEVEL_NOTE, "plain, " AS_CONFIGURED);
	if (subject->device_error)
		return complain(what, LEVEL_NOTE, "plain, which has no channel");
	return complain(what, LEVEL_WARNING,
			"plain, though the module works by now; start zygoted again");
}

static int check_io_uring(const struct subject *subject, struct complaint *what)
{
	if (streq(loop_name(), "io_uring"))
		return complain(what, LEVEL_OK, "the loop runs on it");
	if (streq(loop_reason(), AS_CONFIGURED))
		return complain(what, LEVEL_NOTE, "the loop runs on epoll, " AS_CONFIGURED);
	return complain(what, LEVEL_WARNING,
			"the loop runs on epoll: %s; use Linux 5.19 or later, with "
			"kernel.io_uring_disabled=0 and no seccomp filter against io_uring",
			loop_reason());
}

static int check_cgroups(const struct subject *subject, struct complaint *what)
{
	return cgroup_tree_probe(subject->daemon, what) < 0 ? LEVEL_WARNING : LEVEL_OK;
}

static int check_landlock(const struct subject *subject, struct complaint *what)
{
	long abi = syscall(SYS_landlock_create_ruleset, NULL, 0, LANDLOCK_CREATE_RULESET_VERSION);

	if (abi > 0)
		return complain(what, LEVEL_OK, "ABI %ld", abi);
	return complain(what, LEVEL_WARNING, "templates with 'read' or 'write' cannot run: %m; %s",
			errno == EOPNOTSUPP ?
				"add landlock to lsm= on the kernel's command line" :
				"use Linux 5.13 or later, with no seccomp filter against Landlock");
}

/* MADV_COLLAPSE pays no heed to transparent_hugepage/enabled. With no length it only answers. */
static int check_huge_pages(const struct subject *subject, struct complaint *what)
{
	if (madvise(NULL, 0, MADV_COLLAPSE) < 0)
		return complain(what, LEVEL_WARNING,
				"large templates fork slowly without MADV_COLLAPSE: %m; use Linux "
				"6.1 or later, with CONFIG_TRANSPARENT_HUGEPAGE");
	if (prctl(PR_GET_THP_DISABLE, 0UL, 0UL, 0UL, 0UL) == 1)
		return complain(what, LEVEL_WARNING,
				"large templates fork slowly under PR_SET_THP_DISABLE; start "
				"zygoted from a process that has not set it");
	return complain(what, LEVEL_OK, "large heaps can be collapsed");
}

static int judge_limit(struct complaint *what, uint64_t limit, unsigned int wanted,
		       const char *remedy)
{
	if (limit == RLIM_INFINITY)
		return complain(what, LEVEL_OK, "no limit");
	if (limit >= wanted)
		return complain(what, LEVEL_OK, "up to %ju", (uintmax_t)limit);
	return complain(what, LEVEL_WARNING, "only %ju; allow %u or more, with %s",
			(uintmax_t)limit, wanted, remedy);
}

static uint64_t soft_limit(int resource)
{
	struct rlimit limit = { 0 };

	getrlimit(resource, &limit);
	return limit.rlim_cur;
}

static int check_descriptors(const struct subject *subject, struct complaint *what)
{
	return judge_limit(what, soft_limit(RLIMIT_NOFILE), WANTED_DESCRIPTORS,
			   "ulimit -Hn or systemd's LimitNOFILE=");
}

static int check_processes(const struct subject *subject, struct complaint *what)
{
	return judge_limit(what, soft_limit(RLIMIT_NPROC), WANTED_PROCESSES,
			   "ulimit -u or systemd's LimitNPROC=");
}

static int check_watches(const struct subject *subject, struct complaint *what)
{
	CLEANUP(close_file) FILE *file = fopen(WATCHES_FILE, "re");
	char line[32];
	int64_t limit;

	if (!file || !fgets(line, sizeof(line), file) ||
	    parse_int(text_trim(line), 10, 0, INT64_MAX, &limit) < 0)
		return complain(what, LEVEL_NOTE, "cannot read " WATCHES_FILE);
	return judge_limit(what, limit, WANTED_WATCHES, "sysctl fs.inotify.max_user_watches");
}

static int check_metrics(const struct subject *subject, struct complaint *what)
{
	return exporter_describe(what) < 0 ? LEVEL_WARNING : LEVEL_OK;
}

/* A security module may grant the namespace, and deny what it is for. */
static int check_user_namespaces(const struct subject *subject, struct complaint *what)
{
	if (policy_self()->caps & CAPABILITY(CAP_SYS_ADMIN))
		return complain(what, LEVEL_OK, "not needed with CAP_SYS_ADMIN");
	if (unshare(CLONE_NEWUSER) == 0 && unshare(CLONE_NEWNS) == 0)
		return complain(what, LEVEL_OK, "uid %u can make them", policy_self()->uid);
	return complain(what, LEVEL_WARNING,
			"sandboxes cannot have namespaces: %m; run zygoted as root, or allow user "
			"namespaces in sysctl (user.max_user_namespaces, "
			"kernel.unprivileged_userns_clone), seccomp and AppArmor");
}

static const struct {
	const char *name;
	/* Gives an enum level. */
	int (*make)(const struct subject *subject, struct complaint *what);
} checks[] = {
	{ "module", check_module },
	{ "device", check_device },
	{ "engine", check_engine },
	{ "io_uring", check_io_uring },
	{ "cgroups", check_cgroups },
	{ "landlock", check_landlock },
	{ "huge-pages", check_huge_pages },
	{ "descriptors", check_descriptors },
	{ "processes", check_processes },
	{ "watches", check_watches },
	{ "metrics", check_metrics },
	/* Last, since the process is left in one. */
	{ "user-namespaces", check_user_namespaces },
};

int checks_run(int fd, pid_t daemon)
{
	CLEANUP(free_json) json_object *findings = json_object_new_array();
	struct subject subject = { .daemon = daemon };
	struct complaint what;
	const char *text;

	subject.device_error = engine_module_open(&subject.device);
	for (size_t i = 0; i < ARRAY_SIZE(checks); i++) {
		enum level level = checks[i].make(&subject, &what);

		add_finding(findings, checks[i].name, level, what.text);
	}
	text = findings ? json_line(findings) : NULL;
	return text && write(fd, text, strlen(text)) > 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
