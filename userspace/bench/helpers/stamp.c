// SPDX-License-Identifier: MIT
/* A wrapper: writes the time to descriptor 3, and becomes the command. */
#include "lib/util.h"

#define STAMP_FD 3

int main(int argc, char **argv)
{
	uint64_t now = now_ns();

	if (argc < 2 || write(STAMP_FD, &now, sizeof(now)) != sizeof(now) || close(STAMP_FD) < 0)
		return 126;
	execvp(argv[1], argv + 1);
	perror(argv[1]);
	return 127;
}
