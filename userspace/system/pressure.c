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

/* The time for which some task has waited for memory. False without PSI. */
static bool read_stalled(uint64_t *stalled_ns)
{
	struct proc_file file;
	const char *total;

	proc_read(&file, "/proc/pressure/memory");
	total = strstr(file.text, "total=");
	*stalled_ns = total ? 1000 * strtoull(total + strlen("total="), NULL, 10) : 0;
	return total;
}

static bool is_below_reserve(uint64_t reserve)
{
	uint64_t available_kb, total_kb = sysconf(_SC_PHYS_PAGES) * (getpagesize() / 1024);
	struct proc_file file;

	proc_read(&file, "/proc/meminfo");
	return proc_number(&file, "MemAvailable", 10, &available_kb) &&
	       available_kb < (reserve ? reserve / 1024 : total_kb * DEFAULT_RESERVE_PERCENT / 100);
}

uint64_t pressure_step(const struct system_setup *setup)
{
	static uint64_t sampled_ns, last_stalled_ns;
	uint64_t now = now_ns(), stalled_ns;
	bool has_psi, is_short;

	if (!reclaim_has_candidates() || (!setup->stall_percent && !setup->memory_reserve)) {
		sampled_ns = 0;
		return NEVER;
	}
	if (sampled_ns && now < sampled_ns + PERIOD_NS)
		return sampled_ns + PERIOD_NS;
	has_psi = read_stalled(&stalled_ns);
	is_short =
		has_psi && sampled_ns && setup->stall_percent &&
		(stalled_ns - last_stalled_ns) * 100 >= (now - sampled_ns) * setup->stall_percent;
	if (is_short ||
	    ((setup->memory_reserve || !has_psi) && is_below_reserve(setup->memory_reserve)))
		reclaim_for_memory();
	sampled_ns = now;
	last_stalled_ns = stalled_ns;
	return now + PERIOD_NS;
}
