// SPDX-License-Identifier: MIT
/*
 * `syscalls = default`: what an ordinary program does with its own process, memory, files and
 * sockets. The names are those of every architecture, and libseccomp skips what one lacks.
 */
#include "daemon/sandbox.h"

/* clang-format off */
const char syscalls_allowed[] =
	/* Descriptors */
	"read readv pread64 preadv preadv2 write writev pwrite64 pwritev pwritev2 lseek _llseek "
	"close close_range dup dup2 dup3 fcntl fcntl64 flock ioctl pipe pipe2 sendfile sendfile64 "
	"splice tee copy_file_range fadvise64 fadvise64_64 arm_fadvise64_64 readahead fallocate "
	"fsync fdatasync sync_file_range sync_file_range2 syncfs sync ftruncate ftruncate64 "
	"io_setup io_destroy io_submit io_cancel io_getevents io_pgetevents io_pgetevents_time64 "
	/* Waiting for them */
	"select _newselect pselect6 pselect6_time64 poll ppoll ppoll_time64 epoll_create "
	"epoll_create1 epoll_ctl epoll_wait epoll_pwait epoll_pwait2 eventfd eventfd2 "
	"inotify_init inotify_init1 inotify_add_watch inotify_rm_watch "
	/* Files by name */
	"open openat openat2 creat truncate truncate64 access faccessat faccessat2 stat stat64 "
	"lstat lstat64 fstat fstat64 newfstatat fstatat64 statx statfs statfs64 fstatfs fstatfs64 "
	"getdents getdents64 getcwd chdir fchdir mkdir mkdirat rmdir mknod mknodat link linkat "
	"symlink symlinkat readlink readlinkat unlink unlinkat rename renameat renameat2 umask "
	"chmod fchmod fchmodat fchmodat2 chown chown32 fchown fchown32 lchown lchown32 fchownat "
	"utime utimes futimesat utimensat utimensat_time64 getxattr lgetxattr fgetxattr setxattr "
	"lsetxattr fsetxattr listxattr llistxattr flistxattr removexattr lremovexattr fremovexattr "
	/* Memory */
	"brk mmap mmap2 munmap mremap mprotect madvise msync mincore mlock mlock2 munlock mlockall "
	"munlockall memfd_create membarrier pkey_alloc pkey_free pkey_mprotect mseal "
	"map_shadow_stack get_mempolicy set_mempolicy mbind cacheflush riscv_flush_icache "
	/* Processes and threads */
	"clone fork vfork execve execveat exit exit_group wait4 waitid waitpid getpid getppid "
	"gettid getpgid getpgrp setpgid getsid setsid pidfd_open prctl arch_prctl personality "
	"set_tid_address set_thread_area get_thread_area set_tls set_robust_list get_robust_list "
	"rseq futex futex_time64 futex_waitv futex_wait futex_wake futex_requeue restart_syscall "
	/* Their limits and scheduling */
	"getrlimit ugetrlimit setrlimit prlimit64 getrusage times getpriority setpriority nice "
	"ioprio_get ioprio_set getcpu sched_yield sched_getaffinity sched_setaffinity "
	"sched_getparam sched_setparam sched_getattr sched_setattr sched_getscheduler "
	"sched_setscheduler sched_get_priority_max sched_get_priority_min sched_rr_get_interval "
	"sched_rr_get_interval_time64 "
	/* Identity, and giving up more */
	"getuid getuid32 geteuid geteuid32 getgid getgid32 getegid getegid32 getresuid getresuid32 "
	"getresgid getresgid32 getgroups getgroups32 setuid setuid32 setgid setgid32 setreuid "
	"setreuid32 setregid setregid32 setresuid setresuid32 setresgid setresgid32 setfsuid "
	"setfsuid32 setfsgid setfsgid32 setgroups setgroups32 capget capset seccomp "
	"landlock_create_ruleset landlock_add_rule landlock_restrict_self "
	/* Signals */
	"kill tkill tgkill pidfd_send_signal rt_sigqueueinfo rt_tgsigqueueinfo signal sigaction "
	"rt_sigaction sigprocmask rt_sigprocmask sigpending rt_sigpending sigsuspend rt_sigsuspend "
	"rt_sigtimedwait rt_sigtimedwait_time64 sigreturn rt_sigreturn sigaltstack signalfd "
	"signalfd4 pause "
	/* Time, and the machine */
	"time gettimeofday clock_gettime clock_gettime64 clock_getres clock_getres_time64 "
	"nanosleep clock_nanosleep clock_nanosleep_time64 alarm getitimer setitimer timer_create "
	"timer_delete timer_getoverrun timer_gettime timer_gettime64 timer_settime timer_settime64 "
	"timerfd_create timerfd_gettime timerfd_gettime64 timerfd_settime timerfd_settime64 "
	"uname sysinfo getrandom "
	/* Sockets */
	"socket socketpair bind connect listen accept accept4 shutdown getsockname getpeername "
	"getsockopt setsockopt send sendto sendmsg sendmmsg recv recvfrom recvmsg recvmmsg "
	"recvmmsg_time64 "
	/* System V's and POSIX's IPC */
	"shmget shmat shmdt shmctl semget semop semtimedop semtimedop_time64 semctl msgget msgsnd "
	"msgrcv msgctl mq_open mq_unlink mq_notify mq_getsetattr mq_timedsend mq_timedsend_time64 "
	"mq_timedreceive mq_timedreceive_time64";

/* These fail with EPERM. One that is in neither list gives ENOSYS, so that libc tries an older. */
const char syscalls_forbidden[] =
	/* Other processes, and other views of the system */
	"ptrace process_vm_readv process_vm_writev process_madvise pidfd_getfd kcmp unshare setns "
	"mount umount umount2 pivot_root chroot open_tree move_mount fsopen fsconfig fsmount fspick "
	"mount_setattr open_by_handle_at "
	/* Large parts of the kernel that a job has little use for */
	"io_uring_setup io_uring_enter io_uring_register bpf perf_event_open userfaultfd keyctl "
	"add_key request_key fanotify_init modify_ldt vmsplice move_pages migrate_pages syslog "
	/* Running the machine */
	"init_module finit_module delete_module kexec_load kexec_file_load reboot swapon swapoff "
	"acct quotactl iopl ioperm settimeofday clock_settime clock_adjtime adjtimex sethostname "
	"setdomainname vhangup";
/* clang-format on */
