// SPDX-License-Identifier: MIT
/* What exec and libc's start-up would have given the job: argv, the environment, its name. */
#include <fcntl.h>
#include <link.h>
#include <stdio_ext.h>
#include <sys/mman.h>

#include "lib/template/embryo.h"

#define BUFFER_SIZE (ZYGOTE_MAX_SPEC + (1 << 20))
#define WARM_BUFFER_SIZE (12 << 10)
#define WARM_STACK_SIZE (12 << 10)

/* Some programs look for it past the end of the environment. */
static ElfW(auxv_t) auxv[64];
static size_t auxv_size;

static bool stdout_was_used;
static char **wrapper;

void child_prepare(struct zygote_await *await, const char *argv0)
{
	CLEANUP(close_fd) int fd = open("/proc/self/auxv", O_RDONLY | O_CLOEXEC);
	ssize_t size = read(fd, auxv, sizeof(auxv) - sizeof(auxv[0]));
	char *buffer = template_reserve(BUFFER_SIZE);

	auxv_size = (size > 0 ? size : 0) + sizeof(auxv[0]);
	await->size = sizeof(*await);
	await->buffer = (uintptr_t)buffer;
	await->buffer_size = BUFFER_SIZE;
	await->name_size = stpcpy(buffer, argv0) - buffer + 1;

	/* stdio chose its buffering at first use, for the daemon's pipe. One byte is unbuffered. */
	stdout_was_used = __fbufsize(stdout) > 1 && !__flbf(stdout);
	clearerr(stdin);
}

static void touch(volatile char *memory, size_t size)
{
	for (size_t at = 0; at < size; at += 4096)
		memory[at] = memory[at];
}

__attribute__((noinline)) void child_warm(const struct zygote_await *await)
{
	char stack[WARM_STACK_SIZE];

	explicit_bzero(stack, sizeof(stack));
	touch((char *)(uintptr_t)await->buffer, WARM_BUFFER_SIZE);
	touch((char *)&environ, 1);
	touch((char *)&program_invocation_name, 1);
}

static size_t count_strings(const char *block, size_t size)
{
	const char *string;
	size_t count = 0;

	for_each_string(string, block, size)
		count++;
	return count;
}

/* Returns the slot after the closing NULL. */
static char **point_at_strings(char **slot, char *block, size_t size)
{
	char *string;

	for_each_string(string, block, size)
		*slot++ = string;
	*slot++ = NULL;
	return slot;
}

/* From NAME WRAPPER... ARG... to WRAPPER... NAME ARG..., of which the job has the second half. */
static void take_wrapper(struct template_job *job, int nr_words)
{
	char *name = job->argv[0];

	wrapper = job->argv;
	memmove(wrapper, wrapper + 1, nr_words * sizeof(*wrapper));
	job->argv += nr_words;
	job->argc -= nr_words;
	job->argv[0] = name;
}

const char *child_notes(const struct zygote_await *await)
{
	return (const char *)(uintptr_t)await->buffer + await->argv_size + await->env_size +
	       await->entry_size;
}

char **child_wrapper(void)
{
	return wrapper;
}

void child_adopt(const struct zygote_await *await, struct template_job *job)
{
	char *args = (char *)(uintptr_t)await->buffer, *env = args + await->argv_size;
	char *entry = env + await->env_size, *slash;
	size_t used = ALIGN_UP(entry + await->entry_size + await->notes_size - args, 16), needed;

	job->argc = (int)count_strings(args, await->argv_size);
	job->entry = await->entry_size ? entry : NULL;
	job->sig_ignored = await->sig_ignored;

	needed = (job->argc + count_strings(env, await->env_size) + 2) * sizeof(char *) + auxv_size;
	job->argv = used + needed <= BUFFER_SIZE ? (void *)(args + used) : template_reserve(needed);
	environ = point_at_strings(job->argv, args, await->argv_size);
	memcpy(point_at_strings(environ, env, await->env_size), auxv, auxv_size);
	if (await->cookie >> TEMPLATE_COOKIE_WRAPPER_SHIFT)
		take_wrapper(job, (int)(await->cookie >> TEMPLATE_COOKIE_WRAPPER_SHIFT));

	slash = strrchr(args, '/');
	program_invocation_name = args;
	program_invocation_short_name = slash ? slash + 1 : args;
	if (stdout_was_used && isatty(STDOUT_FILENO))
		setlinebuf(stdout);
}
