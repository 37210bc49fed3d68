// SPDX-License-Identifier: MIT
/* A preload whose fork handler starts a thread. The job has that thread look around. */
#include <fcntl.h>
#include <linux/capability.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdio.h>
#include <sys/syscall.h>
#include <unistd.h>

static pthread_t thread;
static sem_t asked;

static void *look(void *unused)
{
	struct __user_cap_header_struct own = { .version = _LINUX_CAPABILITY_VERSION_3 };
	struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3];

	sem_wait(&asked);
	syscall(SYS_capget, &own, sets);
	printf("capabilities %x, /etc %s\n", sets[0].permitted,
	       open("/etc", O_RDONLY) < 0 ? "closed" : "open");
	return NULL;
}

static void start_thread(void)
{
	pthread_create(&thread, NULL, look, NULL);
}

int zygote_preload(void)
{
	return sem_init(&asked, 0, 0) || pthread_atfork(NULL, NULL, start_thread);
}

int zygote_main(int argc, char **argv)
{
	return sem_post(&asked) || pthread_join(thread, NULL);
}
