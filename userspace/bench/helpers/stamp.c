// SPDX-License-Identifier: MIT
#include "bench/helpers/stamp.h"

#include "bench/machine.h"

int main(int argc, char **argv)
{
	struct rusage usage = { 0 };
	struct stamp stamp;

	getrusage(RUSAGE_SELF, &usage);
	stamp = (struct stamp){ .cpu_ns = cpu_in(&usage), .now_ns = now_ns() };
	if (argc < 2 || write(STAMP_FD, &stamp, sizeof(stamp)) < 0 || close(STAMP_FD) < 0)
		return 126;
	execvp(argv[1], argv + 1);
	perror(argv[1]);
	return 127;
}
