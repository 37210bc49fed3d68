// SPDX-License-Identifier: MIT
#include "bench/helpers/job.h"

#include <signal.h>
#include <sys/prctl.h>

/* With malloc()'s header, each is a page. */
#define BLOCK_SIZE (HEAP_PAGE - 2 * sizeof(size_t))

static uint64_t **blocks;
static uint64_t nr_blocks;

/* Many small objects, as a real preload leaves. It neither asks for huge pages nor refuses them. */
PUBLIC int zygote_preload(void)
{
	nr_blocks = strtoull(getenv(HEAP_VARIABLE) ?: "0", NULL, 10);
	blocks = calloc(nr_blocks + 1, sizeof(*blocks));
	for (uint64_t i = 0; blocks && i < nr_blocks; i++) {
		blocks[i] = malloc(BLOCK_SIZE);
		if (!blocks[i])
			return -1;
		*blocks[i] = i;
	}
	return blocks ? 0 : -1;
}

static uint64_t scatter(uint64_t serial, uint64_t count)
{
	uint64_t sum = 0;

	for (uint64_t i = 0; i < count && count <= nr_blocks; i++) {
		uint64_t *block = blocks[job_page(serial, i, count, nr_blocks)];

		sum += *block;
		*block = ~serial;
	}
	return sum;
}

static int park(void)
{
	pid_t parent = getppid();

	if (prctl(PR_SET_PDEATHSIG, SIGKILL) == 0 && getppid() == parent)
		pause();
	return EXIT_FAILURE;
}

PUBLIC int zygote_main(int argc, char **argv)
{
	struct job_report report = { .entry_ns = now_ns() };

	if (argc < 3)
		return argc == 2 && streq(argv[1], "park") ? park() : EXIT_FAILURE;
	report.serial = strtoull(argv[1], NULL, 10);
	report.digest = nr_blocks + scatter(report.serial, strtoull(argv[2], NULL, 10));
	report.gaps = argc > 3 ? find_gaps(argv[3]) : 0;
	report.end_ns = now_ns();
	if (write(STDOUT_FILENO, &report, sizeof(report)) != sizeof(report))
		return EXIT_FAILURE;
	return job_status(report.serial);
}
