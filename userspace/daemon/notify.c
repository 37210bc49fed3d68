// SPDX-License-Identifier: MIT
#include "daemon/notify.h"

#include <sys/socket.h>
#include <sys/un.h>

#include "daemon/log.h"
#include "lib/text.h"

static struct sockaddr_un address = { .sun_family = AF_UNIX };
static size_t length; /* of its path, or 0 if there is none */

void notify_init(void)
{
	const char *name = getenv("NOTIFY_SOCKET");

	if (!name)
		return;
	if ((*name == '/' || *name == '@') && strlen(name) < sizeof(address.sun_path)) {
		length = strlen(name);
		memcpy(address.sun_path, name, length);
		address.sun_path[0] = *name == '@' ? '\0' : '/';
	} else if (*name) {
		log_line("NOTIFY_SOCKET is ignored: '%.200s' names no Unix socket", name);
	}
	unsetenv("NOTIFY_SOCKET");
}

void notify_ready(const char *status)
{
	CLEANUP(close_fd) int fd = -1;
	char message[512];
	int size = snprintf(message, sizeof(message), "READY=1\nSTATUS=%s", ESCAPED(status));

	if (!length)
		return;
	fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
	if (fd < 0 || sendto(fd, message, size, MSG_NOSIGNAL, (const struct sockaddr *)&address,
			     offsetof(struct sockaddr_un, sun_path) + length) < 0)
		log_line("cannot tell init that the daemon is ready: %m");
}
