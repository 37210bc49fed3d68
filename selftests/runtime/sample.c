// SPDX-License-Identifier: MIT
/* A program that knows nothing of Zygote, and prints what it finds. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static int nr_constructions, nr_mains;
static pid_t constructed_in;

static __attribute__((constructor)) void construct(void)
{
	nr_constructions++;
	constructed_in = getpid();
}

static __attribute__((destructor)) void destruct(void)
{
	printf("destructor\n");
}

int main(int argc, char **argv, char **envp)
{
	printf("constructed %s\n", constructed_in == getpid() ? "here" : "before");
	printf("constructions %d, mains %d\n", nr_constructions, ++nr_mains);
	printf("name %s, %s\n", program_invocation_name, program_invocation_short_name);
	for (int i = 0; i < argc; i++)
		printf("arg %s\n", argv[i]);
	printf("envp %s\n",
	       envp == environ && envp == argv + argc + 1 ? "follows argv" : "is apart");
	for (; *envp; envp++)
		printf("env %s\n", *envp);
	return argc;
}
