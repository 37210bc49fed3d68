// SPDX-License-Identifier: MIT
#include "runtime/program/path.h"

#include <sys/stat.h>

#include "lib/template/freeze.h"

#define DEFAULT_PATH "/usr/local/bin:/usr/bin:/bin"

static int check_executable(const char *path)
{
	struct stat status;

	if (stat(path, &status) < 0 || access(path, X_OK) < 0)
		return -errno;
	return S_ISREG(status.st_mode) ? 0 : -EACCES;
}

/* Absolute, since jobs run elsewhere; but through its links, since those may be pointed anew. */
static int join_path(char path[PATH_MAX], const char *directory, int length, const char *name)
{
	CLEANUP(free_pointer) char *here = NULL;

	if (name[0] != '/' && directory[0] != '/' && !(here = get_current_dir_name()))
		return -errno;
	if (snprintf(path, PATH_MAX, "%s%s%.*s%s%s", here ?: "", here ? "/" : "", length, directory,
		     length ? "/" : "", name) >= PATH_MAX)
		return -ENAMETOOLONG;
	return check_executable(path);
}

void find_program(char path[PATH_MAX], const char *name)
{
	const char *search = getenv("PATH") ?: DEFAULT_PATH;
	int ret, length;

	if (strchr(name, '/')) {
		ret = join_path(path, "", 0, name);
		if (ret < 0)
			template_fail("cannot run %s: %s", name, strerror(-ret));
		return;
	}
	for (const char *directory = search;; directory += length + 1) {
		length = (int)strcspn(directory, ":");
		if (join_path(path, directory, length, name) == 0)
			return;
		if (!directory[length])
			template_fail("cannot find program '%s' in %s", name, search);
	}
}
