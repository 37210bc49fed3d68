/* SPDX-License-Identifier: GPL-2.0 */
/* The kernel routines that the module calls although they are not exported. See symbols.c. */
#ifndef ZYGOTE_SYMBOLS_H
#define ZYGOTE_SYMBOLS_H

#include <linux/cred.h>
#include <linux/fdtable.h>
#include <linux/file.h>
#include <linux/fs_struct.h>
#include <linux/pid.h>
#include <linux/sched/coredump.h>
#include <linux/sched/signal.h>
#include <linux/sched/stat.h>
#include <linux/sched/task.h>
#include <linux/security.h>
#include <linux/static_call.h>
#include <linux/syscalls.h>

/* No header under include/ declares these, so the compiler cannot check them. */
int do_prlimit(struct task_struct *tsk, unsigned int resource, struct rlimit *new_rlim,
	       struct rlimit *old_rlim);
long __sys_setresgid(gid_t rgid, gid_t egid, gid_t sgid);
long __sys_setresuid(uid_t ruid, uid_t euid, uid_t suid);

#define ZYGOTE_SYMBOLS(each) \
	each(__close_range) \
	each(__set_task_comm) \
	each(__sys_setresgid) \
	each(__sys_setresuid) \
	each(can_nice) \
	each(current_is_single_threaded) \
	each(do_prlimit) \
	each(do_sigaction) \
	each(kernel_clone) \
	each(kernel_wait4) \
	each(ksys_setsid) \
	each(may_setgroups) \
	each(nr_processes) \
	each(pidfd_pid) \
	each(receive_fd_replace) \
	each(replace_fd) \
	each(sched_setaffinity) \
	each(security_capset) \
	each(security_file_receive) \
	each(security_task_prctl) \
	each(security_task_setnice) \
	each(set_dumpable) \
	each(set_fs_pwd)

#define DECLARE_SYMBOL(name)	DECLARE_STATIC_CALL(zygote_##name, name);
ZYGOTE_SYMBOLS(DECLARE_SYMBOL)

#define unexported(name)	static_call(zygote_##name)

int zygote_symbols_init(void);

#endif /* ZYGOTE_SYMBOLS_H */
