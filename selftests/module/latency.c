// SPDX-License-Identifier: GPL-2.0
/*
 * Not a test: the source of the figures in Documentation/kernel-abi.rst. Prints the median time
 * from SPAWN, with an embryo idle, to the child's first instruction and to its being reaped.
 */
#include <sched.h>
#include <sys/prctl.h>
#include <time.h>

#include "rig.h"

#define ROUNDS 21
#define STACK_SIZE 16384

static size_t heap_size;
static uint64_t *entered;

static uint64_t now(void)
{
	struct timespec time;

	clock_gettime(CLOCK_MONOTONIC, &time);
	return time.tv_sec * 1000000000ULL + time.tv_nsec;
}

static int job_note_time(struct rig *rig)
{
	*entered = now();
	return 0;
}

static void preload_heap(struct rig *rig)
{
	must(!prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0));
	map_anonymous(heap_size, MAP_PRIVATE | MAP_POPULATE);
}

/* As a runtime would, take the page faults before the request comes. */
static void prefault(struct rig *rig)
{
	memset((void *)rig->await.buffer, 0, rig->await.buffer_size);
	entered[1] = now();
}

static int stand_by(void *unused)
{
	prctl(PR_SET_PDEATHSIG, SIGKILL);
	return job_pause(NULL);
}

/* As siblings of the child they cost it most, being looked at twice. */
static void add_bystanders(long count)
{
	while (count--) {
		char *stack = map_anonymous(STACK_SIZE, MAP_PRIVATE);

		must(clone(stand_by, stack + STACK_SIZE, CLONE_VM | SIGCHLD, NULL) > 0);
	}
}

static int compare(const void *a, const void *b)
{
	return (*(const uint64_t *)a > *(const uint64_t *)b) -
	       (*(const uint64_t *)a < *(const uint64_t *)b);
}

static unsigned long median(uint64_t *samples)
{
	qsort(samples, ROUNDS, sizeof(*samples), compare);
	return samples[ROUNDS / 2];
}

int main(int argc, char **argv)
{
	struct rig rig = { .preload = preload_heap, .warm = prefault };
	uint64_t to_entry[ROUNDS], to_reaped[ROUNDS];

	if (argc != 4) {
		fprintf(stderr, "Usage: latency HEAP_MIB late|early OTHER_PROCESSES\n");
		return 2;
	}
	heap_size = strtoul(argv[1], NULL, 10) << 20;
	rig.flags = !strcmp(argv[2], "late") ? ZYGOTE_CREATE_LATE_TEARDOWN : 0;
	entered = map_anonymous(2 * sizeof(*entered), MAP_SHARED);
	rig_start(&rig);
	add_bystanders(strtol(argv[3], NULL, 10));

	for (int i = 0; i < ROUNDS; i++) {
		struct zygote_request child;
		uint64_t start;

		rig_fill(&rig, 1);
		/* On one CPU the refill would be measured too, as would the last teardown. */
		kill(rig.template, SIGSTOP);
		usleep(50000);
		start = now();
		child = spawn_job(&rig, job_note_time);
		must(!ending(child.pid));
		to_reaped[i] = now() - start;
		to_entry[i] = *entered - start;
		close(child.pidfd);
		kill(rig.template, SIGCONT);
	}
	printf("%s MiB, %s, %s others: entry %lu ns, reaped %lu ns\n", argv[1], argv[2], argv[3],
	       median(to_entry), median(to_reaped));
	return 0;
}
