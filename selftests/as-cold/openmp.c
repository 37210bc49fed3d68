// SPDX-License-Identifier: MIT
/* It uses a pool of threads in the preload, and again in the job. */
#include <stdio.h>

static int count_threads(void)
{
	int count = 0;

#pragma omp parallel num_threads(3) reduction(+ : count)
	count++;
	return count;
}

static int in_preload;

static __attribute__((constructor)) void load(void)
{
	in_preload = count_threads();
}

int plugin_job(void)
{
	return printf("%d %d", in_preload, count_threads()) < 0;
}
