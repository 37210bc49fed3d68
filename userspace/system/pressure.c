// SPDX-License-Identifier: MIT
/*
 * It samples the kernel's total of stalled time. Its averages would stay high for many seconds
 * after the memory has been freed, and cost one more service each second.
 */
#include "system/pressure.h"

#include "lib/client/files.h"
#include "system/manager.h"

#define PERIOD_NS NSEC_PER_SEC
/* Of all memory, where the kernel does not report stalls. */
#define DEFAULT_RESERVE_PERCENT 5

/* The number after the first @mark in a file. */
static bool read_number(const char *path, const char *mark, uint64_t *number)
{
	struct proc_file file;
	const char *found;

	proc_read(&file, path);
	found = strstr(file.text, mark);
	*number = found ? strtoull(found + strlen(mark), NULL, 10) : 0;
	return found;
}

static bool is_below_reserve(uint64_t reserve)
{
	uint64_t available_kb, total = (uint64_t)sysconf(_SC_PHYS_PAGES) * getpagesize();

	return read_number("/proc/meminfo", "MemAvailable:", &available_kb) &&
	       available_kb * 1024 < (reserve ?: total / 100 * DEFAULT_RESERVE_PERCENT);
}

uint64_t pressure_step(const struct system_setup *setup)
{
	static uint64_t sampled_ns, last_stalled_us;
	uint64_t now = now_ns(), stalled_us;
	bool has_psi, is_short;

	if (!reclaim_has_candidates() || (!setup->stall_percent && !setup->memory_reserve)) {
		sampled_ns = 0;
		return NEVER;
	}
	if (sampled_ns && now < sampled_ns + PERIOD_NS)
		return sampled_ns + PERIOD_NS;
	has_psi = read_number("/proc/pressure/memory", "total=", &stalled_us);
	is_short = has_psi && sampled_ns && setup->stall_percent &&
		   (stalled_us - last_stalled_us) * 1000 >=
			   (now - sampled_ns) / 100 * setup->stall_percent;
	if (setup->memory_reserve || !has_psi)
		is_short |= is_below_reserve(setup->memory_reserve);
	sampled_ns = now;
	last_stalled_us = stalled_us;
	if (is_short)
		reclaim_for_memory();
	return is_short ? now : now + PERIOD_NS;
}
