// SPDX-License-Identifier: MIT
/* The job as a program of its own. */
#include "bench/helpers/job.h"

int main(int argc, char **argv)
{
	return zygote_preload() ? EXIT_FAILURE : zygote_main(argc, argv);
}
