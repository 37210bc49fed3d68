// SPDX-License-Identifier: MIT
/* A program that preloads by itself. Its first argument is what it loads. */
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <zygote/template.h>

static void *idle(void *unused)
{
	pause();
	return NULL;
}

int main(int argc, char **argv)
{
	char *model = strdup(argv[1]);
	pthread_t thread;
	int warm;

	if (strcmp(model, "thread") == 0)
		pthread_create(&thread, NULL, idle, NULL);
	if (strcmp(model, "nothing") == 0)
		return 3;
	warm = zygote_become_template(&argc, &argv);
	printf("warm %d, model %s, last of %d %s, KEY %s", warm, model, argc, argv[argc - 1],
	       getenv("KEY") ?: "unset");
	return 0;
}
