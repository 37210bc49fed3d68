// SPDX-License-Identifier: MIT
/*
 * Files that the preload made. They are its output, so a change to them does not make it stale.
 * The temporary ones belong to all jobs, so no job may run the handlers that would remove them.
 */
#include <stdatomic.h>
#include <sys/stat.h>

#include "lib/template/notebook.h"
#include "runtime/observe.h"

/* A path's first letter in the notebook. */
#define TEMPORARY "t"
#define LASTING "l"

/* So that an open() costs little, however many files there are. The rest are watched as ever. */
#define MAX_SEARCHED (64 << 10)

static struct notebook notes;

void made_note(const char *path, bool temporary)
{
	notebook_add(&notes, temporary ? TEMPORARY : LASTING, path);
}

/* An entry that another thread is still writing reads as a shorter one, or as none. */
bool made_by_preload(const char *path)
{
	const char *text = notes.text, *entry;
	size_t size = notes.size;

	if (!text)
		return false;
	for_each_string(entry, text, size < MAX_SEARCHED ? size : MAX_SEARCHED) {
		size_t length = strlen(entry);

		if (length > 1 && strncmp(path, entry + 1, length - 1) == 0 &&
		    (!path[length - 1] || path[length - 1] == '/'))
			return true;
	}
	return false;
}

/* Handlers run newest first, so the job's own are done. */
static void end_exit(int status, void *unused)
{
	template_flush_streams();
	template_job_ends();
	_exit(status);
}

void made_protect(void)
{
	const char *entry, *noted;
	struct stat status;
	size_t size;

	noted = notebook_close(&notes, &size);
	for_each_string(entry, noted, size) {
		if (*entry != *TEMPORARY || lstat(entry + 1, &status) < 0)
			continue;
		dprintf(STDERR_FILENO,
			"the preload made %s; so that it lasts, jobs skip the preload's exit "
			"handlers and destructors\n",
			entry + 1);
		if (on_exit(end_exit, NULL) != 0)
			template_fail("out of memory");
		break;
	}
	notebook_discard(&notes);
}

void made_resume(void)
{
	notebook_reopen(&notes);
}
