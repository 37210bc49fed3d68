// SPDX-License-Identifier: MIT
#include "bench/trace.h"

#include <linux/perf_event.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/param.h>
#include <sys/syscall.h>

#define EVENTS "/sys/kernel/tracing/events"
#define MAX_CPUS 1024
#define RING_SIZE (256 << 10)

struct sample {
	struct perf_event_header head;
	uint64_t ns;
	uint32_t size;
	uint16_t type; /* the first field of every event */
	char rest[250];
};

static struct tracepoint {
	unsigned long id, pid_at;
} tracepoints[MAX_TRACEPOINTS];
static int nr_tracepoints;

/* All events of a CPU go to the ring of its first. */
static struct cpu {
	struct perf_event_mmap_page *ring;
	int fds[MAX_TRACEPOINTS];
	int nr_fds;
} cpus[MAX_CPUS];

/* @field may be NULL. */
static int describe(const char *event, const char *field, struct tracepoint *tracepoint)
{
	CLEANUP(close_file) FILE *format = NULL;
	char line[256], wanted[64];

	snprintf(line, sizeof(line), EVENTS "/%s/format", event);
	format = fopen(line, "re");
	if (!format)
		return fail(-errno, "cannot open %s: %m", line);
	snprintf(wanted, sizeof(wanted), " %s;\toffset:", field ?: "");
	*tracepoint = (struct tracepoint){ 0 };
	while (fgets(line, sizeof(line), format)) {
		if (starts_with(line, "ID: "))
			tracepoint->id = strtoul(line + strlen("ID: "), NULL, 10);
		if (strstr(line, wanted))
			tracepoint->pid_at =
				strtoul(strstr(line, wanted) + strlen(wanted), NULL, 10);
	}
	if (!tracepoint->id || (field && !tracepoint->pid_at) || tracepoint->pid_at > 128)
		return fail(-EPROTO, "the tracepoint %s has an unknown format", event);
	return 0;
}

static int open_event(const struct tracepoint *tracepoint, pid_t pid, int cpu)
{
	struct perf_event_attr attr = {
		.type = PERF_TYPE_TRACEPOINT,
		.size = sizeof(attr),
		.config = tracepoint->id,
		.sample_period = cpu >= 0,
		.sample_type = PERF_SAMPLE_TIME | PERF_SAMPLE_RAW,
		.use_clockid = 1,
		.clockid = CLOCK_MONOTONIC,
	};
	int fd = (int)syscall(SYS_perf_event_open, &attr, pid, cpu, -1, PERF_FLAG_FD_CLOEXEC);

	return fd < 0 ? fail(-errno, "cannot open a perf event: %m") : fd;
}

int trace_count_calls(pid_t pid)
{
	struct tracepoint entry;

	return describe("raw_syscalls/sys_enter", NULL, &entry) ?: open_event(&entry, pid, -1);
}

static int record_on(const struct tracepoint *tracepoint, int number)
{
	struct cpu *cpu = &cpus[number];
	int fd = open_event(tracepoint, -1, number);
	void *ring;

	if (fd < 0)
		return fd == -ENODEV ? 0 : fd; /* it is offline */
	cpu->fds[cpu->nr_fds++] = fd;
	if (cpu->ring)
		return ioctl(fd, PERF_EVENT_IOC_SET_OUTPUT, cpu->fds[0]) < 0 ?
			       fail(-errno, "cannot share a perf ring: %m") :
			       0;
	ring = mmap(NULL, getpagesize() + RING_SIZE, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
	if (ring == MAP_FAILED)
		return fail(-errno, "cannot map a perf ring: %m");
	cpu->ring = ring;
	return 0;
}

int trace_record(const char *event, const char *field)
{
	struct tracepoint *tracepoint = &tracepoints[nr_tracepoints];
	long nr_cpus = MIN(sysconf(_SC_NPROCESSORS_CONF), MAX_CPUS);
	int ret;

	if (nr_tracepoints == MAX_TRACEPOINTS)
		return fail(-E2BIG, "too many tracepoints");
	ret = describe(event, field, tracepoint);
	for (int cpu = 0; !ret && cpu < nr_cpus; cpu++)
		ret = record_on(tracepoint, cpu);
	return ret ?: nr_tracepoints++;
}

static void copy_out(const struct perf_event_mmap_page *ring, uint64_t at, void *to, size_t size)
{
	const char *data = (const char *)ring + ring->data_offset;
	size_t first = MIN(size, RING_SIZE - at % RING_SIZE);

	memcpy(to, data + at % RING_SIZE, first);
	memcpy((char *)to + first, data, size - first);
}

static bool next_sample(struct perf_event_mmap_page *ring, struct sample *sample)
{
	while (ring->data_tail != __atomic_load_n(&ring->data_head, __ATOMIC_ACQUIRE)) {
		copy_out(ring, ring->data_tail, sample, sizeof(*sample));
		__atomic_store_n(&ring->data_tail, ring->data_tail + sample->head.size,
				 __ATOMIC_RELEASE);
		if (sample->head.type == PERF_RECORD_SAMPLE)
			return true;
	}
	return false;
}

void trace_drain(void (*take)(int event, pid_t pid, uint64_t ns, void *data), void *data)
{
	struct sample sample;
	pid_t pid;

	for (struct cpu *cpu = cpus; cpu < cpus + MAX_CPUS; cpu++) {
		while (cpu->ring && next_sample(cpu->ring, &sample)) {
			const char *fields = (const char *)&sample + offsetof(struct sample, type);

			for (int i = 0; i < nr_tracepoints; i++) {
				memcpy(&pid, fields + tracepoints[i].pid_at, sizeof(pid));
				if (tracepoints[i].id == sample.type)
					take(i, pid, sample.ns, data);
			}
		}
	}
}

void trace_stop(void)
{
	for (struct cpu *cpu = cpus; cpu < cpus + MAX_CPUS; cpu++) {
		if (cpu->ring)
			munmap(cpu->ring, getpagesize() + RING_SIZE);
		while (cpu->nr_fds)
			close(cpu->fds[--cpu->nr_fds]);
		cpu->ring = NULL;
	}
	nr_tracepoints = 0;
}
