// SPDX-License-Identifier: MIT
/* `read` and `write`. To write includes to read, and to read includes to execute. */
#include <fcntl.h>
#include <linux/landlock.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include "lib/template/sandbox.h"

#ifndef LANDLOCK_ACCESS_FS_TRUNCATE
#define LANDLOCK_ACCESS_FS_TRUNCATE (1ULL << 14)
#endif

#define READING \
	(LANDLOCK_ACCESS_FS_EXECUTE | LANDLOCK_ACCESS_FS_READ_FILE | LANDLOCK_ACCESS_FS_READ_DIR)
#define ALL_UP_TO(right) (2 * (right)-1)
#define EVERYTHING ALL_UP_TO(LANDLOCK_ACCESS_FS_TRUNCATE)
#define OF_FILES                                                     \
	(LANDLOCK_ACCESS_FS_EXECUTE | LANDLOCK_ACCESS_FS_READ_FILE | \
	 LANDLOCK_ACCESS_FS_WRITE_FILE | LANDLOCK_ACCESS_FS_TRUNCATE)

struct layer {
	int fd;
	uint64_t handled;
};

/* What every program counts on, and what is the job's own. One that is not there is left out. */
static const struct {
	const char *path;
	uint64_t rights;
	uint32_t needs;
} granted[] = {
	{ "/dev/null", EVERYTHING, 0 },		 { "/dev/zero", EVERYTHING, 0 },
	{ "/dev/full", EVERYTHING, 0 },		 { "/dev/tty", EVERYTHING, 0 },
	{ "/dev/random", READING, 0 },		 { "/dev/urandom", READING, 0 },
	{ "/proc/self/exe", READING, 0 },	 { "/proc", READING, SANDBOX_PIDS },
	{ "/tmp", EVERYTHING, SANDBOX_TMP },	 { "/var/tmp", EVERYTHING, SANDBOX_TMP },
	{ "/dev/shm", EVERYTHING, SANDBOX_IPC },
};

static int allow(const struct layer *layer, const char *path, uint64_t rights)
{
	CLEANUP(close_fd) int fd = open(path, O_PATH | O_CLOEXEC);
	struct landlock_path_beneath_attr rule = { .parent_fd = fd };
	struct stat status;

	if (fd >= 0 && fstat(fd, &status) == 0) {
		rule.allowed_access =
			rights & layer->handled & (S_ISDIR(status.st_mode) ? ~0ULL : OF_FILES);
		if (!rule.allowed_access || syscall(SYS_landlock_add_rule, layer->fd,
						    LANDLOCK_RULE_PATH_BENEATH, &rule, 0) == 0)
			return 0;
	}
	return sandbox_fail("cannot let jobs %s %s", rights == READING ? "read" : "write", path);
}

static int allow_listed(const struct layer *layer, const char *rules, size_t size,
			const char *prefix, uint64_t rights)
{
	const char *path = NULL;
	int ret = 0;

	while (!ret && (path = strings_next(rules, size, prefix, path)))
		ret = allow(layer, path, rights);
	return ret;
}

static int allow_own(const struct layer *layer, const struct setup *setup)
{
	char target[PATH_MAX];
	const char *option;
	int ret = 0;

	for (size_t i = 0; i < ARRAY_SIZE(granted); i++)
		if (!(granted[i].needs & ~setup->head.sandbox))
			allow(layer, granted[i].path, granted[i].rights);
	for_each_option(option, setup, TEMPLATE_OPTION_BIND)
		ret = ret   ?:
			      allow(layer, mounts_target(target, option + 1),
				    *option == 'r' ? READING : EVERYTHING);
	for_each_option(option, setup, TEMPLATE_OPTION_STORAGE)
		ret = ret ?: allow(layer, mounts_target(target, option), EVERYTHING);
	return ret;
}

/* Where Landlock knows nothing of truncating, the daemon's seccomp filter forbids that. */
static int open_layer(struct layer *layer, bool limits_reading)
{
	long abi = syscall(SYS_landlock_create_ruleset, NULL, 0, LANDLOCK_CREATE_RULESET_VERSION);
	struct landlock_ruleset_attr ruleset = { .handled_access_fs = EVERYTHING };

	if (abi < 3)
		ruleset.handled_access_fs = ALL_UP_TO(abi == 2 ? LANDLOCK_ACCESS_FS_REFER :
								 LANDLOCK_ACCESS_FS_MAKE_SYM);
	if (!limits_reading)
		ruleset.handled_access_fs &= ~READING;
	layer->handled = ruleset.handled_access_fs;
	layer->fd = (int)syscall(SYS_landlock_create_ruleset, &ruleset, sizeof(ruleset), 0);
	return layer->fd < 0 ? sandbox_fail("'read' and 'write' need the kernel's Landlock") : 0;
}

int landlock_apply(const struct setup *setup, const char *rules, size_t size)
{
	bool limits_reading = strings_next(rules, size, TEMPLATE_OPTION_READ, NULL);
	struct layer layer;
	int ret;

	if (!limits_reading && !strings_next(rules, size, TEMPLATE_OPTION_WRITE, NULL))
		return 0;
	ret = open_layer(&layer, limits_reading) ?: allow_own(&layer, setup);
	ret = ret ?: allow_listed(&layer, rules, size, TEMPLATE_OPTION_READ, READING);
	ret = ret ?: allow_listed(&layer, rules, size, TEMPLATE_OPTION_WRITE, EVERYTHING);
	if (ret == 0 && syscall(SYS_landlock_restrict_self, layer.fd, 0) < 0)
		ret = sandbox_fail("cannot enter Landlock");
	close_fd(&layer.fd);
	return ret;
}
