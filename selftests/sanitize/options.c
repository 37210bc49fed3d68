// SPDX-License-Identifier: MIT
/* ASan's and UBSan's options are compiled in, for many a process starts with no environment. */
#include <fcntl.h>
#include <sanitizer/asan_interface.h>
#include <sanitizer/lsan_interface.h>
#include <sys/ptrace.h>

#include "lib/util.h"

#define COMMON                                                           \
	"log_path=" REPORTS "/report:log_exe_name=1:disable_coredump=0:" \
	"external_symbolizer_path=/usr/bin/addr2line:"

/* NOLINTBEGIN(bugprone-reserved-identifier) */
const char *__ubsan_default_options(void);

PUBLIC const char *__asan_default_options(void)
{
	return COMMON "detect_stack_use_after_return=1:handle_abort=1:handle_sigill=1";
}

PUBLIC const char *__ubsan_default_options(void)
{
	return COMMON "print_stacktrace=1";
}

/* LeakSanitizer traces the process, which needs /proc and ptrace(), and no other tracer. */
PUBLIC __attribute__((weak)) int __lsan_is_turned_off(void)
{
	CLEANUP(close_fd) int fd = open("/proc/self/status", O_RDONLY | O_CLOEXEC);
	char status[1024] = "";

	/* A sandbox's filter gives another error. */
	if (ptrace(PTRACE_PEEKDATA, getpid(), NULL, NULL) < 0 && errno != ESRCH)
		return 1;
	return read(fd, status, sizeof(status) - 1) < 0 || !strstr(status, "\nTracerPid:\t0\n");
}
/* NOLINTEND(bugprone-reserved-identifier) */
