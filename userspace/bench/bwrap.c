// SPDX-License-Identifier: MIT
/*
 * bubblewrap's nearest to `sandbox = yes`, `read = /usr` and `write = /tmp`. Each mount costs it
 * time, so it gets no more than the job needs; and its filter is compiled only once.
 */
#include <seccomp.h>
#include <sys/mman.h>

#include "bench/spawn.h"
#include "daemon/sandbox.h"

static const char *words[48];
static size_t nr_words;

#define ADD(...) add_words((const char *const[]){ __VA_ARGS__, NULL })

static void add_words(const char *const *more)
{
	while (*more && nr_words < ARRAY_SIZE(words) - 1)
		words[nr_words++] = *more++;
}

static int add_rules(scmp_filter_ctx filter, uint32_t action, const char *names)
{
	CLEANUP(free_pointer) char *copy = strdup(names);
	char *rest = copy, *name;
	int ret = copy ? 0 : -ENOMEM;

	while (ret == 0 && (name = strsep(&rest, " "))) {
		int call = seccomp_syscall_resolve_name(name);

		ret = call == __NR_SCMP_ERROR ? 0 : seccomp_rule_add(filter, action, call, 0);
	}
	return ret;
}

static int write_filter(int fd)
{
	scmp_filter_ctx filter = seccomp_init(SCMP_ACT_ERRNO(ENOSYS));
	int ret = filter ? add_rules(filter, SCMP_ACT_ALLOW, syscalls_allowed) : -ENOMEM;

	ret = ret ?: add_rules(filter, SCMP_ACT_ERRNO(EPERM), syscalls_forbidden);
	ret = ret ?: seccomp_export_bpf(filter, fd);
	seccomp_release(filter);
	return ret < 0 ? fail(ret, "cannot compile a seccomp filter: %s", strerror(-ret)) : 0;
}

/* Where the dynamic linker and libc are: mostly a link into /usr, which is cheaper than a mount. */
static void add_library_directory(const char *path, char target[PATH_MAX])
{
	if (readlink(path, target, PATH_MAX - 1) > 0)
		ADD("--symlink", target, path);
	else
		ADD("--ro-bind-try", path, path);
}

int bwrap_prepare(const char *const **argv, int *filter)
{
	static char lib[PATH_MAX], lib64[PATH_MAX], filter_text[12];

	ADD(access("/usr/local/bin/bwrap", X_OK) ? "/usr/bin/bwrap" : "/usr/local/bin/bwrap");
	if (access(words[0], X_OK) < 0)
		return skip("cannot run %s: %m; install bubblewrap", words[0]);
	*filter = memfd_create("filter", 0);
	if (*filter < 0)
		return fail(-errno, "cannot make a file for the filter: %m");
	snprintf(filter_text, sizeof(filter_text), "%d", *filter);

	ADD("--unshare-net", "--unshare-pid", "--unshare-ipc", "--unshare-uts", "--new-session");
	ADD("--cap-drop", "ALL", "--seccomp", filter_text, "--chdir", "/");
	ADD("--ro-bind", "/usr", "/usr", "--ro-bind", "cold", "/job");
	add_library_directory("/lib", lib);
	add_library_directory("/lib64", lib64);
	ADD("--tmpfs", "/tmp", "--tmpfs", "/var/tmp", "--proc", "/proc", "--dev", "/dev", "/job");
	*argv = words;
	return write_filter(*filter);
}
