// SPDX-License-Identifier: MIT
/*
 * A job that tries each OPERATION:ARGUMENT that it is given, and prints "ok" or the errno's name.
 */
#include <arpa/inet.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/keyctl.h>
#include <linux/zygote.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mount.h>
#include <sys/shm.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

static int number(const char *text)
{
	return (int)strtol(text, NULL, 0);
}

static long try_read(const char *path)
{
	return open(path, O_RDONLY);
}

static long try_write(const char *path)
{
	return open(path, O_WRONLY | O_CREAT, 0644);
}

static long try_truncate(const char *path)
{
	return truncate(path, 0);
}

static long try_truncate_on_open(const char *path)
{
	return open(path, O_RDONLY | O_TRUNC);
}

static long try_unlink(const char *path)
{
	return unlink(path);
}

static long try_umount(const char *path)
{
	return umount2(path, MNT_DETACH);
}

static struct sockaddr_in loopback(int port)
{
	return (struct sockaddr_in){ AF_INET, htons(port), { htonl(INADDR_LOOPBACK) } };
}

static long try_listen(const char *port)
{
	struct sockaddr_in address = loopback(number(port));
	int fd = socket(AF_INET, SOCK_STREAM, 0);

	return bind(fd, (struct sockaddr *)&address, sizeof(address)) ?: listen(fd, 1);
}

static long try_connect(const char *port)
{
	struct sockaddr_in address = loopback(number(port));

	return connect(socket(AF_INET, SOCK_STREAM, 0), (struct sockaddr *)&address,
		       sizeof(address));
}

static long try_abstract(const char *name)
{
	struct sockaddr_un address = { AF_UNIX };
	int length = snprintf(address.sun_path + 1, sizeof(address.sun_path) - 1, "%s", name);

	return connect(socket(AF_UNIX, SOCK_STREAM, 0), (struct sockaddr *)&address,
		       offsetof(struct sockaddr_un, sun_path) + 1 + length);
}

static long try_family(const char *family)
{
	return socket(number(family), SOCK_STREAM, 0);
}

static long try_find(const char *pid)
{
	return syscall(SYS_pidfd_open, number(pid), 0);
}

static long try_make_segment(const char *key)
{
	return shmget(number(key), 4096, IPC_CREAT | IPC_EXCL | 0600);
}

static long try_remove_segment(const char *key)
{
	int id = shmget(number(key), 0, 0);

	return id < 0 ? id : shmctl(id, IPC_RMID, NULL);
}

static long try_peek(const char *unused)
{
	char byte;
	struct iovec vector = { &byte, 1 };

	return process_vm_readv(getpid(), &vector, 1, &vector, 1, 0);
}

static long try_keyring(const char *unused)
{
	return syscall(SYS_keyctl, KEYCTL_GET_KEYRING_ID, KEY_SPEC_THREAD_KEYRING, 1);
}

static long try_clone(const char *flags)
{
	long pid = syscall(SYS_clone, number(flags) | SIGCHLD, 0, 0, 0, 0);

	if (pid == 0)
		_exit(0);
	return pid < 0 ? pid : waitpid((pid_t)pid, NULL, 0);
}

static long try_unshare(const char *flags)
{
	return unshare(number(flags));
}

static void *idle(void *unused)
{
	return NULL;
}

static long try_thread(const char *unused)
{
	pthread_t thread;

	errno = pthread_create(&thread, NULL, idle, NULL) ?: pthread_join(thread, NULL);
	return -!!errno;
}

/* Its input is no terminal, so ENOTTY means that the call reached the kernel. */
static long try_typing(const char *unused)
{
	return ioctl(STDIN_FILENO, TIOCSTI, "x");
}

static long try_device(const char *path)
{
	struct zygote_abi abi = { .size = sizeof(abi) };
	int fd = open(path, O_RDWR);

	return fd < 0 ? fd : ioctl(fd, ZYGOTE_IOC_ABI, &abi);
}

static long try_parent(const char *unused)
{
	return syscall(SYS_getppid);
}

static const struct {
	const char *name;
	long (*attempt)(const char *argument);
} operations[] = {
	{ "read", try_read },
	{ "write", try_write },
	{ "truncate", try_truncate },
	{ "truncate-on-open", try_truncate_on_open },
	{ "unlink", try_unlink },
	{ "umount", try_umount },
	{ "listen", try_listen },
	{ "connect", try_connect },
	{ "abstract", try_abstract },
	{ "family", try_family },
	{ "find", try_find },
	{ "make-segment", try_make_segment },
	{ "remove-segment", try_remove_segment },
	{ "peek", try_peek },
	{ "keyring", try_keyring },
	{ "clone", try_clone },
	{ "unshare", try_unshare },
	{ "thread", try_thread },
	{ "typing", try_typing },
	{ "device", try_device },
	{ "parent", try_parent },
	{ 0 },
};

int zygote_main(int argc, char **argv)
{
	while (*++argv) {
		char *argument = *argv, *name = strsep(&argument, ":");
		size_t i = 0;

		while (operations[i].name && strcmp(operations[i].name, name) != 0)
			i++;
		if (!operations[i].name)
			return 2;
		dprintf(STDOUT_FILENO, "%s\n",
			operations[i].attempt(argument) < 0 ? strerrorname_np(errno) : "ok");
	}
	return 0;
}
