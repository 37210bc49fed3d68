// SPDX-License-Identifier: MIT
/*
 * Learned prefault: embryos take, while they wait, the page faults that a job would.
 *
 * The first jobs are samples. Each keeps a mapping that it shares with the template, and at its
 * exit votes there for the pages that it wrote (it has its own copy) or read from a file (a fork
 * copies no such entries). The last turns the votes into a plan, which later embryos follow and
 * then unmap.
 *
 * So a sample can write the plan, and the daemon lets only jobs be samples that could as well debug
 * the template. Embryos take it for a hint, which can only name pages of the template's own ranges,
 * up to a limit.
 */
#include <fcntl.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/param.h>

#include "lib/template/embryo.h"
#include "lib/template/maps.h"

#define NR_SAMPLES 3
#define VOTES_NEEDED 2
/* Jobs that exec, call _exit() or run on never vote. After so many, few embryos stay ready to. */
#define EAGER_ATTEMPTS 32
#define LATE_INTERVAL 8

#define MAX_RANGES 65536
#define MAX_RANGE_SIZE (4ULL << 30) /* larger ones are reservations, and slow to scan */
#define MAX_PAGES (4U << 20)
#define MAX_RUNS 16384
#define MAX_WRITTEN (32U << 20)
#define MAX_READ (512U << 20)

#define PAGEMAP_PRESENT (1ULL << 63)
#define PAGEMAP_FILE (1ULL << 61)
#define PAGEMAP_EXCLUSIVE (1ULL << 56)

enum touch {
	READ,
	WRITE,
	NR_TOUCHES,
	UNTOUCHED = NR_TOUCHES
};

struct range {
	uintptr_t start;
	uint32_t nr_pages;
	uint32_t first_vote;
};

struct run {
	uint32_t range;
	uint32_t first;
	uint32_t nr_pages;
	uint32_t touch;
};

struct shared {
	_Atomic uint32_t nr_attempts;
	_Atomic uint32_t nr_late_embryos;
	_Atomic uint32_t nr_samples;
	_Atomic uint32_t nr_runs;
	_Atomic bool planned;
	struct run runs[MAX_RUNS];
	_Atomic uint8_t votes[][NR_TOUCHES];
};

static struct {
	struct range *ranges;
	uint32_t nr_ranges;
	uint32_t nr_pages;
	size_t page_size;
	size_t max_written;
	struct shared *shared; /* NULL in a process that has no more use for it */
	size_t shared_size;
	pid_t sample; /* its pid, so that the job's own forks do not vote */
	unsigned int weight;
} self;

static void add_range(const struct mapping *mapping, void *unused)
{
	uint64_t size = mapping->end - mapping->start;

	if (!mapping->readable || (mapping->shared && mapping->writable) ||
	    (starts_with(mapping->name, "[v") && !streq(mapping->name, "[vdso]")) ||
	    size > MAX_RANGE_SIZE || self.nr_ranges == MAX_RANGES ||
	    self.nr_pages + size / self.page_size > MAX_PAGES)
		return;
	self.ranges[self.nr_ranges++] =
		(struct range){ mapping->start, size / self.page_size, self.nr_pages };
	self.nr_pages += size / self.page_size;
}

void prefault_prepare(void)
{
	self.page_size = getpagesize();
	/* What other jobs wrote is not to use up this one's memory. */
	self.max_written = MIN(MAX_WRITTEN, birth_memory_max() / 4);
	self.ranges = template_reserve(MAX_RANGES * sizeof(*self.ranges));
	maps_walk(add_range, NULL);
	self.shared_size = sizeof(*self.shared) + self.nr_pages * sizeof(self.shared->votes[0]);
	self.shared = mmap(NULL, self.shared_size, PROT_READ | PROT_WRITE,
			   MAP_SHARED | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
	if (self.shared == MAP_FAILED)
		template_fail("cannot map memory for prefaulting: %m");
}

static void leave(void)
{
	munmap(self.shared, self.shared_size);
	self.shared = NULL;
}

static void follow_plan(void)
{
	size_t budget[NR_TOUCHES] = { [READ] = MAX_READ, [WRITE] = self.max_written };
	uint32_t nr_runs = self.shared->nr_runs;

	for (uint32_t i = 0; i < MIN(nr_runs, MAX_RUNS); i++) {
		struct run run = *(volatile struct run *)&self.shared->runs[i];
		size_t size = run.nr_pages * self.page_size;

		if (run.range >= self.nr_ranges || run.touch >= NR_TOUCHES ||
		    (uint64_t)run.first + run.nr_pages > self.ranges[run.range].nr_pages ||
		    size > budget[run.touch])
			continue;
		budget[run.touch] -= size;
		madvise((void *)(self.ranges[run.range].start + run.first * self.page_size), size,
			run.touch == WRITE ? MADV_POPULATE_WRITE : MADV_POPULATE_READ);
	}
}

static bool may_be_sample(void)
{
	return self.shared->nr_samples < NR_SAMPLES &&
	       (self.shared->nr_attempts < EAGER_ATTEMPTS ||
		self.shared->nr_late_embryos++ % LATE_INTERVAL == 0);
}

bool prefault_embryo(void)
{
	bool planned = self.shared && self.shared->planned;

	if (planned)
		follow_plan();
	if (self.shared && (planned || !may_be_sample()))
		leave();
	return planned;
}

static enum touch touch_in(uint64_t entry)
{
	if (!(entry & PAGEMAP_PRESENT))
		return UNTOUCHED;
	if (entry & PAGEMAP_FILE)
		return READ;
	return entry & PAGEMAP_EXCLUSIVE ? WRITE : UNTOUCHED;
}

static void vote(int pagemap, const struct range *range)
{
	uint64_t entries[512];

	for (uint32_t page = 0; page < range->nr_pages; page += ARRAY_SIZE(entries)) {
		size_t count = MIN(range->nr_pages - page, ARRAY_SIZE(entries));
		off_t offset = (off_t)((range->start / self.page_size + page) * sizeof(entries[0]));
		ssize_t size = pread(pagemap, entries, count * sizeof(entries[0]), offset);

		for (ssize_t i = 0; i < size / (ssize_t)sizeof(entries[0]); i++)
			if (touch_in(entries[i]) != UNTOUCHED)
				self.shared->votes[range->first_vote + page + i]
						  [touch_in(entries[i])] += self.weight;
	}
}

static enum touch elected(uint32_t page)
{
	if (self.shared->votes[page][WRITE] >= VOTES_NEEDED)
		return WRITE;
	return self.shared->votes[page][READ] >= VOTES_NEEDED ? READ : UNTOUCHED;
}

static uint32_t plan_range(uint32_t index, uint32_t nr_runs)
{
	const struct range *range = &self.ranges[index];

	for (uint32_t first = 0, end; first < range->nr_pages && nr_runs < MAX_RUNS; first = end) {
		enum touch touch = elected(range->first_vote + first);

		for (end = first + 1; end < range->nr_pages; end++)
			if (elected(range->first_vote + end) != touch)
				break;
		if (touch != UNTOUCHED)
			self.shared->runs[nr_runs++] =
				(struct run){ index, first, end - first, touch };
	}
	return nr_runs;
}

void template_job_ends(void)
{
	CLEANUP(close_fd) int pagemap = -1;
	uint32_t nr_runs = 0, before;

	if (!self.sample || self.sample != getpid() || self.shared->nr_samples >= NR_SAMPLES)
		return;
	self.sample = 0;
	pagemap = open("/proc/self/pagemap", O_RDONLY | O_CLOEXEC);
	if (pagemap < 0)
		return;
	for (uint32_t i = 0; i < self.nr_ranges; i++)
		vote(pagemap, &self.ranges[i]);

	before = atomic_fetch_add(&self.shared->nr_samples, self.weight);
	if (before >= NR_SAMPLES || before + self.weight < NR_SAMPLES)
		return;
	for (uint32_t i = 0; i < self.nr_ranges; i++)
		nr_runs = plan_range(i, nr_runs);
	self.shared->nr_runs = nr_runs;
	self.shared->planned = true;
}

static void vote_last(int status, void *unused)
{
	template_job_ends();
}

/* A handler that a destructor adds runs after all destructors, whose pages then count too. */
__attribute__((destructor)) static void vote_soon(void)
{
	if (self.sample && on_exit(vote_last, NULL) != 0)
		template_job_ends();
}

void prefault_exclude(void)
{
	if (!self.shared)
		return;
	self.shared->nr_attempts++;
	leave();
}

void prefault_child(bool is_warmup)
{
	if (!self.shared)
		return;
	if (self.shared->nr_samples >= NR_SAMPLES)
		return leave();
	self.shared->nr_attempts++;
	self.sample = getpid();
	self.weight = is_warmup ? NR_SAMPLES : 1;
}

void prefault_resume(void)
{
	prefault_exclude();
	if (self.ranges)
		munmap(self.ranges, MAX_RANGES * sizeof(*self.ranges));
	memset(&self, 0, sizeof(self));
}
