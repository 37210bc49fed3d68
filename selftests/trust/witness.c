// SPDX-License-Identifier: MIT
/* A library, program or command that tells with which rights it preloaded, and what a job has. */
#define _GNU_SOURCE
#include <fcntl.h>
#include <linux/keyctl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <zygote/template.h>

static char preloaded[8192];

static char *read_status(char *text, size_t size)
{
	int fd = open("/proc/self/status", O_RDONLY);
	ssize_t length = read(fd, text, size - 64);

	close(fd);
	sprintf(text + (length < 0 ? 0 : length), "Secure: %lu\n", getauxval(AT_SECURE));
	return text;
}

/* It leaves the file $TRACE behind, if it may. */
__attribute__((constructor)) static void preload(void)
{
	read_status(preloaded, sizeof(preloaded));
	if (getenv("TRACE"))
		close(creat(getenv("TRACE"), 0644));
}

/* In the session keyring, and for its possessors only. */
long plant_key(const char *text)
{
	return syscall(SYS_add_key, "user", "mark", text, strlen(text), KEY_SPEC_SESSION_KEYRING);
}

long join_keyring(void)
{
	return syscall(SYS_keyctl, KEYCTL_JOIN_SESSION_KEYRING, NULL);
}

static const char *find_key(char *text, size_t size)
{
	long key = syscall(SYS_keyctl, KEYCTL_SEARCH, KEY_SPEC_SESSION_KEYRING, "user", "mark", 0);

	return syscall(SYS_keyctl, KEYCTL_READ, key, text, size - 1) < 0 ? "none" : text;
}

int zygote_main(int argc, char **argv)
{
	const char *verb = argc > 1 ? argv[1] : "";
	char text[8192] = "";

	if (strcmp(verb, "preloaded") == 0)
		return fputs(preloaded, stdout) < 0;
	if (strcmp(verb, "status") == 0)
		return fputs(read_status(text, sizeof(text)), stdout) < 0;
	if (strcmp(verb, "touch") == 0)
		return creat(argv[2], 0644) < 0;
	if (strcmp(verb, "plant-key") == 0)
		return plant_key(argv[2]) < 0;
	if (strcmp(verb, "find-key") == 0)
		return fputs(find_key(text, sizeof(text)), stdout) < 0;
	if (strcmp(verb, "wait") == 0)
		return dprintf(STDOUT_FILENO, "%d\n", getpid()) < 0 ||
		       read(STDIN_FILENO, text, 1) < 0;
	return 0;
}

#ifdef IS_COMMAND
int main(int argc, char **argv)
{
	zygote_become_template(&argc, &argv);
	return zygote_main(argc, argv);
}
#endif
