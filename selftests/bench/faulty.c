// SPDX-License-Identifier: GPL-2.0
/*
 * Preloaded into zygote-bench, to spoil the unix variant. FAULT="SIZE OFFSET" changes a byte of
 * each received message of that size, and an OFFSET of -1 kills its receiver.
 */
#include <signal.h>
#include <stdlib.h>
#include <sys/socket.h>

ssize_t recv(int fd, void *buffer, size_t size, int flags)
{
	ssize_t got = recvfrom(fd, buffer, size, flags, NULL, NULL);
	char *rest = getenv("FAULT");
	long offset;

	if (!rest || got != strtol(rest, &rest, 10))
		return got;
	offset = strtol(rest, NULL, 10);
	if (offset < 0)
		raise(SIGKILL);
	else
		((char *)buffer)[offset] ^= 1;
	return got;
}
