// SPDX-License-Identifier: MIT
/*
 * Specializing with system calls: the steps of enum zygote_step, as the module takes them.
 * Credentials change through syscall(), since libc's wrappers look for other threads to tell.
 */
#include <fcntl.h>
#include <linux/capability.h>
#include <sched.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include "lib/signals.h"
#include "lib/spec.h"
#include "lib/template/embryo.h"
#include "lib/text.h"

/* Where there are two of each, the plain name is that of the call with 16-bit ids. */
#ifndef SYS_setresuid32
#define SYS_setgroups32 SYS_setgroups
#define SYS_setresgid32 SYS_setresgid
#define SYS_setresuid32 SYS_setresuid
#endif

/* A 64-bit kernel has no form of the structure for 32-bit programs, and wants its own size. */
union layout {
	struct prctl_mm_map map;
	uint64_t room[13];
};

/* What all embryos have from the template, read once so that a job need not. */
static struct {
	struct rlimit limits[RLIM_NLIMITS];
	union layout layout;
	unsigned int layout_size;
	uid_t uid;
} template;

static void read_layout(struct prctl_mm_map *layout)
{
	CLEANUP(close_file) FILE *file = fopen("/proc/self/stat", "re");
	uint64_t fields[48] = { 0 };
	char text[2048];

	text[file ? fread(text, 1, sizeof(text) - 1, file) : 0] = '\0';
	for (unsigned int field = 3; field < ARRAY_SIZE(fields); field++) {
		const char *at = text_stat_field(text, field);

		if (!at)
			template_fail("cannot read /proc/self/stat");
		fields[field] = strtoull(at, NULL, 10);
	}
	*layout = (struct prctl_mm_map){
		.start_code = fields[26],
		.end_code = fields[27],
		.start_stack = fields[28],
		.start_data = fields[45],
		.end_data = fields[46],
		.start_brk = fields[47],
	};
}

void plain_steps_prepare(void)
{
	for (int resource = 0; resource < RLIM_NLIMITS; resource++)
		getrlimit(resource, &template.limits[resource]);
	read_layout(&template.layout.map);
	if (prctl(PR_SET_MM, PR_SET_MM_MAP_SIZE, &template.layout_size, 0UL, 0UL) < 0 ||
	    template.layout_size > sizeof(template.layout))
		template_fail("the kernel cannot give a job its own command line: %m");
	/* Its last field, the executable's descriptor, is -1 for none. */
	memset((char *)&template.layout + template.layout_size - sizeof(__u32), 0xff,
	       sizeof(__u32));
	template.uid = getuid();
}

static bool contains(const int *fds, size_t count, int fd)
{
	for (size_t i = 0; i < count; i++)
		if (fds[i] == fd)
			return true;
	return false;
}

/* Move *@fd to a number that is no target. Copies that land on one are overwritten later. */
static int move_aside(int *fd, const int *targets, size_t nr_targets)
{
	while (contains(targets, nr_targets, *fd)) {
		int moved = fcntl(*fd, F_DUPFD, *fd + 1);

		if (moved < 0)
			return errno == EINVAL ? -EMFILE : -errno;
		*fd = moved;
	}
	return 0;
}

static int close_between(unsigned int first, unsigned int last)
{
	return first > last ? 0 : or_errno(close_range(first, last, 0));
}

static int close_all_but(const int *open, size_t count)
{
	for (unsigned int first = 0;;) {
		unsigned int next = ~0U;
		int ret;

		for (size_t i = 0; i < count; i++)
			if ((unsigned int)open[i] >= first && (unsigned int)open[i] < next)
				next = open[i];
		if (next == ~0U)
			return close_between(first, next);
		ret = next ? close_between(first, next - 1) : 0;
		if (ret < 0)
			return ret;
		first = next + 1;
	}
}

static int apply_descriptors(struct plain_request *request)
{
	const int *targets = spec_array(request->spec, fds, int);
	const int *kept = (const int *)(uintptr_t)request->await->keep_fds;
	size_t count = request->nr_fds, nr_open = request->await->nr_keep_fds;
	int open[2 * ZYGOTE_MAX_FDS + 1], ret;

	for (size_t i = 0; i < nr_open; i++) {
		if (contains(targets, count, kept[i]))
			return -EBUSY;
		open[i] = kept[i];
	}

	ret = move_aside(&request->socket, targets, count);
	for (size_t i = 0; ret >= 0 && i < count; i++)
		ret = move_aside(&request->fds[i], targets, count);
	for (size_t i = 0; ret >= 0 && i < count; i++) {
		if (targets[i] == ZYGOTE_FD_DIRECTORY)
			ret = request->fds[i];
		else
			ret = or_errno(dup2(request->fds[i], targets[i]));
		open[nr_open++] = ret;
	}
	if (ret < 0)
		return ret;
	open[nr_open++] = request->socket;
	return close_all_but(open, nr_open);
}

static int apply_directory(struct plain_request *request)
{
	for (size_t i = 0; i < request->nr_fds; i++) {
		if (spec_array(request->spec, fds, int)[i] != ZYGOTE_FD_DIRECTORY)
			continue;
		if (fchdir(request->fds[i]) < 0)
			return -errno;
		close(request->fds[i]);
	}
	return 0;
}

static int apply_session(struct plain_request *request)
{
	return or_errno(setsid());
}

static int apply_umask(struct plain_request *request)
{
	if (request->spec->umask & ~0777U)
		return -EINVAL;
	umask(request->spec->umask);
	return 0;
}

static int apply_limits(struct plain_request *request)
{
	const struct zygote_rlimit *asked =
		spec_array(request->spec, rlimits, struct zygote_rlimit);

	for (size_t i = 0; i < spec_count(request->spec, rlimits, struct zygote_rlimit); i++) {
		struct rlimit limit = { asked[i].soft, asked[i].hard }, *current;

		if (asked[i].resource >= RLIM_NLIMITS)
			return -EINVAL;
		current = &template.limits[asked[i].resource];
		if (limit.rlim_cur == current->rlim_cur && limit.rlim_max == current->rlim_max)
			continue;
		if (setrlimit(asked[i].resource, &limit) < 0)
			return -errno;
		*current = limit;
	}
	return 0;
}

static int apply_scheduling(struct plain_request *request)
{
	const struct zygote_spec *spec = request->spec;

	if (spec->flags & ZYGOTE_SPEC_NICE) {
		if (spec->nice < -20 || spec->nice > 19)
			return -EINVAL;
		if (setpriority(PRIO_PROCESS, 0, spec->nice) < 0)
			return -errno;
	}
	if (!spec->affinity.size)
		return 0;
	return or_errno(
		sched_setaffinity(0, spec->affinity.size, spec_array(spec, affinity, cpu_set_t)));
}

static int apply_bounding(struct plain_request *request)
{
	for (unsigned long cap = 0; cap < 64; cap++) {
		int present;

		if (request->spec->cap_bounding & 1ULL << cap)
			continue;
		present = prctl(PR_CAPBSET_READ, cap);
		if (present < 0)
			break;
		if (present && prctl(PR_CAPBSET_DROP, cap) < 0)
			return -errno;
	}
	return 0;
}

static int apply_groups(struct plain_request *request)
{
	return or_errno(syscall(SYS_setgroups32, spec_count(request->spec, groups, __u32),
				spec_array(request->spec, groups, __u32)));
}

static int apply_gid(struct plain_request *request)
{
	gid_t gid = request->spec->gid;

	return gid == (gid_t)-1 ? -EINVAL : or_errno(syscall(SYS_setresgid32, gid, gid, gid));
}

/* The kernel leaves this check to the next exec, and makes it before it looks at the file. */
static bool over_process_limit(void)
{
	char *const nothing[] = { "", NULL };

	return execve("/", nothing, nothing + 1) < 0 && errno == EAGAIN;
}

static int apply_uid(struct plain_request *request)
{
	bool keep_caps = request->spec->flags & ZYGOTE_SPEC_CAPABILITIES;
	uid_t uid = request->spec->uid;

	if (uid == (uid_t)-1)
		return -EINVAL;
	if (keep_caps && prctl(PR_SET_KEEPCAPS, 1UL) < 0)
		return -errno;
	if (syscall(SYS_setresuid32, uid, uid, uid) < 0)
		return -errno;
	if (keep_caps && prctl(PR_SET_KEEPCAPS, 0UL) < 0)
		return -errno;
	return uid != template.uid && over_process_limit() ? -EAGAIN : 0;
}

static int apply_capabilities(struct plain_request *request)
{
	const struct zygote_spec *spec = request->spec;
	struct __user_cap_header_struct header = { .version = _LINUX_CAPABILITY_VERSION_3 };
	struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3];

	for (size_t i = 0; i < ARRAY_SIZE(sets); i++) {
		sets[i].effective = spec->cap_effective >> (32 * i);
		sets[i].permitted = spec->cap_permitted >> (32 * i);
		sets[i].inheritable = spec->cap_inheritable >> (32 * i);
	}
	if (syscall(SYS_capset, &header, sets) < 0 ||
	    prctl(PR_CAP_AMBIENT, PR_CAP_AMBIENT_CLEAR_ALL, 0UL, 0UL, 0UL) < 0)
		return -errno;
	for (unsigned long cap = 0; cap < 64; cap++)
		if ((spec->cap_ambient & 1ULL << cap) &&
		    prctl(PR_CAP_AMBIENT, PR_CAP_AMBIENT_RAISE, cap, 0UL, 0UL) < 0)
			return -errno;
	return 0;
}

static int apply_no_new_privs(struct plain_request *request)
{
	return or_errno(prctl(PR_SET_NO_NEW_PRIVS, 1UL, 0UL, 0UL, 0UL));
}

static int apply_dumpable(struct plain_request *request)
{
	return or_errno(prctl(PR_SET_DUMPABLE, (unsigned long)request->spec->dumpable));
}

static char *put_section(char *to, const struct zygote_spec *spec, struct zygote_section section)
{
	return mempcpy(to, (const char *)spec + section.offset, section.size);
}

static int apply_name(struct plain_request *request)
{
	const struct zygote_spec *spec = request->spec;
	struct zygote_await *await = request->await;
	union layout layout = template.layout;
	char *buffer = (char *)(uintptr_t)await->buffer, *slash, *end;
	uint64_t name_size = spec->name.size ? spec->name.size : await->name_size;

	if (name_size + spec->args.size + spec->env.size + spec->entry.size + spec->notes.size >
	    await->buffer_size)
		return -E2BIG;
	await->argv_size = name_size + spec->args.size;
	await->env_size = spec->env.size;
	await->entry_size = spec->entry.size;
	await->notes_size = spec->notes.size;
	await->cookie = spec->cookie;
	await->sig_ignored = spec->sig_ignored;
	put_section(buffer, spec, spec->name);
	put_section(buffer + name_size, spec, spec->args);
	end = put_section(buffer + await->argv_size, spec, spec->env);
	put_section(put_section(end, spec, spec->entry), spec, spec->notes);

	layout.map.brk = (uintptr_t)sbrk(0);
	layout.map.arg_start = await->buffer;
	layout.map.arg_end = layout.map.env_start = await->buffer + await->argv_size;
	layout.map.env_end = layout.map.env_start + await->env_size;
	if (prctl(PR_SET_MM, PR_SET_MM_MAP, &layout, (unsigned long)template.layout_size, 0UL) < 0)
		return -errno;
	slash = strrchr(buffer, '/');
	return spec->name.size ? or_errno(prctl(PR_SET_NAME, slash ? slash + 1 : buffer)) : 0;
}

/* Ignoring a signal discards it if it is pending. */
static void ignore_signal(int signal, bool for_good)
{
	struct raw_action ignore = { .handler = SIG_IGN }, old;

	if (raw_sigaction(signal, &ignore, &old) == 0 && old.handler != SIG_IGN &&
	    (!for_good || old.handler != SIG_DFL))
		raw_sigaction(signal, &old, NULL);
}

static int apply_signals(struct plain_request *request)
{
	uint64_t ignored = request->spec->sig_ignored, pending;

	if (syscall(SYS_rt_sigpending, &pending, sizeof(pending)) < 0)
		return -errno;
	for (int signal = 1; signal <= 64; signal++)
		if ((ignored | pending) & SIGNAL_BIT(signal))
			ignore_signal(signal, ignored & SIGNAL_BIT(signal));
	return or_errno(syscall(SYS_rt_sigprocmask, SIG_SETMASK, &request->spec->sig_blocked, NULL,
				sizeof(uint64_t)));
}

/* Each step needs a privilege that a later one drops. One with a flag runs only if it is set. */
static const struct step {
	enum zygote_step id;
	uint32_t flag;
	int (*apply)(struct plain_request *request);
} steps[] = {
	{ ZYGOTE_STEP_DESCRIPTORS, 0, apply_descriptors },
	{ ZYGOTE_STEP_DIRECTORY, 0, apply_directory },
	{ ZYGOTE_STEP_SESSION, ZYGOTE_SPEC_SESSION, apply_session },
	{ ZYGOTE_STEP_UMASK, ZYGOTE_SPEC_UMASK, apply_umask },
	{ ZYGOTE_STEP_LIMITS, 0, apply_limits },
	{ ZYGOTE_STEP_SCHEDULING, 0, apply_scheduling },
	{ ZYGOTE_STEP_BOUNDING, ZYGOTE_SPEC_BOUNDING, apply_bounding },
	{ ZYGOTE_STEP_GROUPS, ZYGOTE_SPEC_GROUPS, apply_groups },
	{ ZYGOTE_STEP_GID, ZYGOTE_SPEC_GID, apply_gid },
	{ ZYGOTE_STEP_UID, ZYGOTE_SPEC_UID, apply_uid },
	{ ZYGOTE_STEP_CAPABILITIES, ZYGOTE_SPEC_CAPABILITIES, apply_capabilities },
	{ ZYGOTE_STEP_NO_NEW_PRIVS, ZYGOTE_SPEC_NO_NEW_PRIVS, apply_no_new_privs },
	{ ZYGOTE_STEP_DUMPABLE, ZYGOTE_SPEC_DUMPABLE, apply_dumpable },
	{ ZYGOTE_STEP_NAME, 0, apply_name },
	{ ZYGOTE_STEP_SIGNALS, 0, apply_signals },
};

int plain_steps_apply(struct plain_request *request, uint32_t *step)
{
	for (size_t i = 0; i < ARRAY_SIZE(steps); i++) {
		int ret;

		if (steps[i].flag && !(request->spec->flags & steps[i].flag))
			continue;
		ret = steps[i].apply(request);
		if (ret < 0) {
			*step = steps[i].id;
			return ret;
		}
	}
	*step = ZYGOTE_STEP_NONE;
	return 0;
}
