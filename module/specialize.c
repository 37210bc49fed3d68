// SPDX-License-Identifier: GPL-2.0
/*
 * The steps that turn the calling embryo into a child. Each goes through the routines behind the
 * system call that it stands for, with their permission checks and LSM hooks, and the embryo's
 * credentials. Nothing is undone after a failure, because the embryo then dies.
 */
#include <linux/cpumask.h>
#include <linux/prctl.h>
#include <linux/securebits.h>
#include <linux/uaccess.h>

#include "compat.h"
#include "core.h"
#include "symbols.h"

/* For the options that the capability LSM implements in full. */
static int cap_prctl(int option, unsigned long arg2, unsigned long arg3)
{
	return unexported(security_task_prctl)(option, arg2, arg3, 0, 0);
}

/* For the other options, of which no LSM's objection is -ENOSYS. */
static int may_prctl(int option, unsigned long arg2)
{
	int err = unexported(security_task_prctl)(option, arg2, 0, 0, 0);

	return err == -ENOSYS ? 0 : err;
}

static bool is_kept(const struct zygote_landing *landing, s32 fd)
{
	unsigned int i;

	for (i = 0; i < landing->await.nr_keep_fds; i++) {
		if (landing->keep_fds[i] == fd)
			return true;
	}
	return false;
}

static int close_unkept(const struct zygote_landing *landing)
{
	unsigned int i, first = 0;
	int err;

	for (i = 0; i < landing->await.nr_keep_fds; i++) {
		unsigned int kept = landing->keep_fds[i];

		err = first < kept ? unexported(__close_range)(first, kept - 1, 0) : 0;
		if (err)
			return err;
		first = kept + 1;
	}
	return unexported(__close_range)(first, UINT_MAX, 0);
}

/* The job holds files, not numbers, so no order of targets can overwrite a source. */
static int apply_descriptors(const struct zygote_job *job, const struct zygote_landing *landing)
{
	const s32 *targets = zygote_section(job, &job->spec.fds);
	int i, ret;

	ret = close_unkept(landing);
	for (i = 0; ret >= 0 && i < job->nr_files; i++) {
		if (is_kept(landing, targets[i]))
			return -EBUSY;
		if (targets[i] != ZYGOTE_FD_DIRECTORY)
			ret = unexported(receive_fd_replace)(targets[i], job->files[i], 0);
	}
	return min(ret, 0);
}

static int change_directory(struct file *file)
{
	int err;

	if (!d_can_lookup(file->f_path.dentry))
		return -ENOTDIR;
	err = unexported(security_file_receive)(file);
	if (!err)
		err = file_permission(file, MAY_EXEC | MAY_CHDIR);
	if (!err)
		unexported(set_fs_pwd)(current->fs, &file->f_path);
	return err;
}

static int apply_directory(const struct zygote_job *job, const struct zygote_landing *landing)
{
	const s32 *targets = zygote_section(job, &job->spec.fds);
	unsigned int i;

	for (i = 0; i < job->nr_files; i++) {
		if (targets[i] == ZYGOTE_FD_DIRECTORY)
			return change_directory(job->files[i]);
	}
	return 0;
}

static int apply_session(const struct zygote_job *job, const struct zygote_landing *landing)
{
	int ret = unexported(ksys_setsid)();

	return min(ret, 0);
}

static int apply_umask(const struct zygote_job *job, const struct zygote_landing *landing)
{
	if (job->spec.umask & ~0777)
		return -EINVAL;
	WRITE_ONCE(current->fs->umask, job->spec.umask);
	return 0;
}

static int set_limit(const struct zygote_rlimit *wanted)
{
	struct rlimit limit = {
		.rlim_cur = min_t(u64, wanted->soft, RLIM_INFINITY),
		.rlim_max = min_t(u64, wanted->hard, RLIM_INFINITY),
	};

	return unexported(do_prlimit)(current, wanted->resource, &limit, NULL);
}

static int apply_limits(const struct zygote_job *job, const struct zygote_landing *landing)
{
	const struct zygote_rlimit *limits = zygote_section(job, &job->spec.rlimits);
	int i, err = 0;

	for (i = 0; !err && i < job->spec.rlimits.size / sizeof(*limits); i++)
		err = set_limit(&limits[i]);
	return err;
}

static int apply_nice(const struct zygote_job *job, const struct zygote_landing *landing)
{
	int err, nice = job->spec.nice;

	if (nice < MIN_NICE || nice > MAX_NICE)
		return -EINVAL;
	if (nice < task_nice(current) && !unexported(can_nice)(current, nice))
		return -EACCES;
	err = unexported(security_task_setnice)(current, nice);
	if (!err)
		set_user_nice(current, nice);
	return err;
}

static int apply_affinity(const struct zygote_job *job, const struct zygote_landing *landing)
{
	const struct zygote_section *affinity = &job->spec.affinity;
	cpumask_var_t mask;
	int err;

	if (!affinity->size)
		return 0;
	if (!zalloc_cpumask_var(&mask, GFP_KERNEL_ACCOUNT))
		return -ENOMEM;
	memcpy(cpumask_bits(mask), zygote_section(job, affinity),
	       min_t(size_t, affinity->size, cpumask_size()));
	err = unexported(sched_setaffinity)(0, mask);
	free_cpumask_var(mask);
	return err;
}

static int apply_bounding(const struct zygote_job *job, const struct zygote_landing *landing)
{
	int cap, err = 0;

	for (cap = 0; !err && cap <= CAP_LAST_CAP; cap++) {
		if (!(job->spec.cap_bounding & BIT_ULL(cap)) &&
		    cap_raised(current_cred()->cap_bset, cap))
			err = cap_prctl(PR_CAPBSET_DROP, cap, 0);
	}
	return err;
}

static int map_groups(struct group_info *groups, const u32 *gids)
{
	int i;

	for (i = 0; i < groups->ngroups; i++) {
		groups->gid[i] = make_kgid(current_user_ns(), gids[i]);
		if (!gid_valid(groups->gid[i]))
			return -EINVAL;
	}
	groups_sort(groups);
	return 0;
}

static int apply_groups(const struct zygote_job *job, const struct zygote_landing *landing)
{
	struct group_info *groups;
	int err;

	if (!unexported(may_setgroups)())
		return -EPERM;
	groups = groups_alloc(job->spec.groups.size / sizeof(u32));
	if (!groups)
		return -ENOMEM;
	err = map_groups(groups, zygote_section(job, &job->spec.groups));
	if (!err)
		err = set_current_groups(groups);
	put_group_info(groups);
	return err;
}

/* To the system calls -1 means "as before", which would leave the child with the embryo's id. */
static int apply_gid(const struct zygote_job *job, const struct zygote_landing *landing)
{
	gid_t gid = job->spec.gid;

	return gid == (gid_t)-1 ? -EINVAL : unexported(__sys_setresgid)(gid, gid, gid);
}

static int set_uid(uid_t uid)
{
	int err = unexported(__sys_setresuid)(uid, uid, uid);

	/* The kernel leaves this limit to an execve() that will not come. */
	return err ?: current->flags & PF_NPROC_EXCEEDED ? -EAGAIN : 0;
}

static bool has_only_uid(uid_t uid)
{
	const struct cred *cred = current_cred();
	kuid_t kuid = make_kuid(cred->user_ns, uid);

	return uid_eq(kuid, cred->uid) && uid_eq(kuid, cred->euid) && uid_eq(kuid, cred->suid);
}

static int apply_uid(const struct zygote_job *job, const struct zygote_landing *landing)
{
	uid_t uid = job->spec.uid;

	if (uid == (uid_t)-1)
		return -EINVAL;
	if (!(job->spec.flags & ZYGOTE_SPEC_CAPABILITIES) || has_only_uid(uid) ||
	    issecure(SECURE_KEEP_CAPS) || issecure(SECURE_NO_SETUID_FIXUP))
		return set_uid(uid);
	return cap_prctl(PR_SET_KEEPCAPS, 1, 0) ?: set_uid(uid) ?: cap_prctl(PR_SET_KEEPCAPS, 0, 0);
}

static int apply_capabilities(const struct zygote_job *job, const struct zygote_landing *landing)
{
	kernel_cap_t inheritable = zygote_caps(job->spec.cap_inheritable);
	kernel_cap_t effective = zygote_caps(job->spec.cap_effective);
	kernel_cap_t permitted = zygote_caps(job->spec.cap_permitted);
	struct cred *new = prepare_creds();
	int err;

	if (!new)
		return -ENOMEM;
	err = unexported(security_capset)(new, current_cred(), &effective, &inheritable,
					  &permitted);
	if (err) {
		abort_creds(new);
		return err;
	}
	return commit_creds(new);
}

static int apply_ambient(const struct zygote_job *job, const struct zygote_landing *landing)
{
	u64 caps = job->spec.cap_ambient;
	int err = 0;

	if (!cap_isclear(current_cred()->cap_ambient))
		err = cap_prctl(PR_CAP_AMBIENT, PR_CAP_AMBIENT_CLEAR_ALL, 0);
	for (; !err && caps; caps &= caps - 1)
		err = cap_prctl(PR_CAP_AMBIENT, PR_CAP_AMBIENT_RAISE, __ffs64(caps));
	return err;
}

static int apply_no_new_privs(const struct zygote_job *job, const struct zygote_landing *landing)
{
	int err = may_prctl(PR_SET_NO_NEW_PRIVS, 1);

	if (!err)
		task_set_no_new_privs(current);
	return err;
}

static int apply_dumpable(const struct zygote_job *job, const struct zygote_landing *landing)
{
	u32 dumpable = job->spec.dumpable;
	int err;

	if (dumpable != SUID_DUMP_DISABLE && dumpable != SUID_DUMP_USER)
		return -EINVAL;
	err = may_prctl(PR_SET_DUMPABLE, dumpable);
	if (!err)
		unexported(set_dumpable)(current->mm, dumpable);
	return err;
}

/* Returns whether it could; @cursor moves on either way. */
static bool put_section(char __user **cursor, const struct zygote_job *job,
			const struct zygote_section *section)
{
	char __user *to = *cursor;

	*cursor += section->size;
	return !copy_to_user(to, zygote_section(job, section), section->size);
}

static int show_in_proc(const struct zygote_await *await)
{
	struct mm_struct *mm = current->mm;
	int err = may_prctl(PR_SET_MM, PR_SET_MM_MAP);

	if (err)
		return err;
	spin_lock(&mm->arg_lock);
	mm->arg_start = await->buffer;
	mm->arg_end = mm->arg_start + await->argv_size;
	mm->env_start = mm->arg_end;
	mm->env_end = mm->env_start + await->env_size;
	spin_unlock(&mm->arg_lock);
	return 0;
}

static int apply_strings(const struct zygote_job *job, const struct zygote_landing *landing)
{
	char __user *cursor = u64_to_user_ptr(landing->await.buffer);
	const struct zygote_spec *spec = &job->spec;
	struct zygote_await await = landing->await;
	u64 name_size = spec->name.size ?: await.name_size;

	if (name_size + spec->args.size + spec->env.size + spec->entry.size + spec->notes.size >
	    await.buffer_size)
		return -E2BIG;
	await.argv_size = name_size + spec->args.size;
	await.env_size = spec->env.size;
	await.entry_size = spec->entry.size;
	await.notes_size = spec->notes.size;
	await.cookie = spec->cookie;
	await.sig_ignored = spec->sig_ignored;

	if (!spec->name.size)
		cursor += name_size;
	if (!put_section(&cursor, job, &spec->name) || !put_section(&cursor, job, &spec->args) ||
	    !put_section(&cursor, job, &spec->env) || !put_section(&cursor, job, &spec->entry) ||
	    !put_section(&cursor, job, &spec->notes) ||
	    copy_to_user(landing->uawait, &await, sizeof(await)))
		return -EFAULT;
	return show_in_proc(&await);
}

static int apply_name(const struct zygote_job *job, const struct zygote_landing *landing)
{
	const char *name = zygote_section(job, &job->spec.name);
	int err;

	if (!job->spec.name.size)
		return 0;
	err = may_prctl(PR_SET_NAME, landing->await.buffer);
	if (!err)
		unexported(__set_task_comm)(current, kbasename(name), false);
	return err;
}

/* A task's own cannot change under it. */
static struct sighand_struct *own_sighand(void)
{
	return rcu_dereference_protected(current->sighand, true);
}

/* Ignoring a signal discards what is pending of it. Unlike a flush, that cannot lose SIGKILL. */
static int discard_signal(int sig)
{
	struct k_sigaction ignore = { .sa.sa_handler = SIG_IGN }, old;

	return unexported(do_sigaction)(sig, &ignore, &old) ?:
	       unexported(do_sigaction)(sig, &old, NULL);
}

static int discard_blocked_signals(void)
{
	sigset_t stale;
	int sig, err = 0;

	spin_lock_irq(&own_sighand()->siglock);
	sigorsets(&stale, &current->pending.signal, &current->signal->shared_pending.signal);
	spin_unlock_irq(&own_sighand()->siglock);
	sigandsets(&stale, &stale, &current->blocked);
	if (sigisemptyset(&stale))
		return 0;

	for (sig = 1; !err && sig <= _NSIG; sig++) {
		if (sigismember(&stale, sig))
			err = discard_signal(sig);
	}
	return err;
}

/* What the embryo handles or ignores is its preload's doing, which a cold start would repeat. */
static int ignore_if_default(int sig)
{
	struct k_sigaction ignore = { .sa.sa_handler = SIG_IGN };

	if (own_sighand()->action[sig - 1].sa.sa_handler != SIG_DFL)
		return 0;
	return unexported(do_sigaction)(sig, &ignore, NULL);
}

static int apply_signals(const struct zygote_job *job, const struct zygote_landing *landing)
{
	u64 ignored = job->spec.sig_ignored & ~(u64)SIG_KERNEL_ONLY_MASK;
	u64 blocked = job->spec.sig_blocked & ~(u64)SIG_KERNEL_ONLY_MASK;
	int sig, err = discard_blocked_signals();
	sigset_t mask;

	for (sig = 1; !err && sig <= BITS_PER_TYPE(u64); sig++)
		if (ignored & BIT_ULL(sig - 1))
			err = ignore_if_default(sig);

	sigemptyset(&mask);
	bitmap_from_u64(mask.sig, blocked);
	return err ?: sigprocmask(SIG_SETMASK, &mask, NULL);
}

/* In order: many a step needs a privilege that a later one drops. */
static const struct step {
	enum zygote_step id;
	u32 flag;		/* of the spec; 0 for a step that always runs */
	int (*apply)(const struct zygote_job *job, const struct zygote_landing *landing);
} steps[] = {
	{ ZYGOTE_STEP_DESCRIPTORS,	0,				apply_descriptors },
	{ ZYGOTE_STEP_DIRECTORY,	0,				apply_directory },
	{ ZYGOTE_STEP_SESSION,		ZYGOTE_SPEC_SESSION,		apply_session },
	{ ZYGOTE_STEP_UMASK,		ZYGOTE_SPEC_UMASK,		apply_umask },
	{ ZYGOTE_STEP_LIMITS,		0,				apply_limits },
	{ ZYGOTE_STEP_SCHEDULING,	ZYGOTE_SPEC_NICE,		apply_nice },
	{ ZYGOTE_STEP_SCHEDULING,	0,				apply_affinity },
	{ ZYGOTE_STEP_BOUNDING,		ZYGOTE_SPEC_BOUNDING,		apply_bounding },
	{ ZYGOTE_STEP_GROUPS,		ZYGOTE_SPEC_GROUPS,		apply_groups },
	{ ZYGOTE_STEP_GID,		ZYGOTE_SPEC_GID,		apply_gid },
	{ ZYGOTE_STEP_UID,		ZYGOTE_SPEC_UID,		apply_uid },
	{ ZYGOTE_STEP_CAPABILITIES,	ZYGOTE_SPEC_CAPABILITIES,	apply_capabilities },
	{ ZYGOTE_STEP_CAPABILITIES,	ZYGOTE_SPEC_CAPABILITIES,	apply_ambient },
	{ ZYGOTE_STEP_NO_NEW_PRIVS,	ZYGOTE_SPEC_NO_NEW_PRIVS,	apply_no_new_privs },
	{ ZYGOTE_STEP_DUMPABLE,		ZYGOTE_SPEC_DUMPABLE,		apply_dumpable },
	{ ZYGOTE_STEP_NAME,		0,				apply_strings },
	{ ZYGOTE_STEP_NAME,		0,				apply_name },
	{ ZYGOTE_STEP_SIGNALS,		0,				apply_signals },
};

/* Sets @failed to the step that gave the error, or to ZYGOTE_STEP_NONE. */
int zygote_specialize(const struct zygote_job *job, const struct zygote_landing *landing,
		      enum zygote_step *failed)
{
	const struct step *step;
	int err;

	for (step = steps; step < steps + ARRAY_SIZE(steps); step++) {
		if (step->flag & ~job->spec.flags)
			continue;
		err = step->apply(job, landing);
		if (err) {
			*failed = step->id;
			return err;
		}
	}
	*failed = ZYGOTE_STEP_NONE;
	return 0;
}
