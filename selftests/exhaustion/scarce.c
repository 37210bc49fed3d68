// SPDX-License-Identifier: MIT
/*
 * A preload under which one process's allocations fail. The test steers it through the file that
 * SCARCE_FILE names, which holds a struct plan. The process's children are left alone.
 */
#include <dlfcn.h>
#include <fcntl.h>
#include <sys/mman.h>

#include "lib/util.h"

static volatile struct plan {
	int64_t to_pass;
	int64_t to_fail; /* after those */
	int64_t nr_failed;
	int64_t only_realloc;
} * plan;
static pid_t owner;

__attribute__((constructor)) static void map_plan(void)
{
	CLEANUP(close_fd) int fd = open(getenv("SCARCE_FILE") ?: "", O_RDWR);

	plan = mmap(NULL, sizeof(*plan), PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
	if (plan == MAP_FAILED)
		abort();
	owner = getpid();
	unsetenv("LD_PRELOAD");
}

static bool must_fail(const char *function)
{
	if (getpid() != owner || (plan->only_realloc && !streq(function, "realloc")))
		return false;
	if (plan->nr_failed >= plan->to_fail || plan->to_pass-- > 0)
		return false;
	plan->nr_failed++;
	errno = ENOMEM;
	return true;
}

#define SCARCE(name, parameters, arguments)                           \
	void *name parameters                                         \
	{                                                             \
		static typeof(name) *real;                            \
                                                                      \
		real = real ?: (typeof(real))dlsym(RTLD_NEXT, #name); \
		return must_fail(#name) ? NULL : real arguments;      \
	}

SCARCE(malloc, (size_t size), (size))
SCARCE(calloc, (size_t count, size_t size), (count, size))
SCARCE(realloc, (void *old, size_t size), (old, size))
