// SPDX-License-Identifier: MIT
#include "daemon/sandbox.h"

#include <argz.h>
#include <limits.h>
#include <stdarg.h>
#include <sys/param.h>

#include "daemon/listener.h"
#include "lib/text.h"

#define MAX_PATHS 256
#define NEED_MOUNTS (SANDBOX_TMP | SANDBOX_PIDS | SANDBOX_IPC)

enum network {
	NETWORK_HOST,
	NETWORK_NONE
};

static const char *const networks[] = { [NETWORK_HOST] = "host", [NETWORK_NONE] = "none", NULL };

#define SANDBOX(name, parser, member) \
	.key = (name), .parse = (parser), .offset = offsetof(struct sandbox, member)

static const struct setting keys[] = {
	{ SANDBOX("sandbox", setting_bool, preset) },
	{ SANDBOX("network", setting_choice, network), .choices = networks },
	{ SANDBOX("private-tmp", setting_bool, private_tmp) },
	{ SANDBOX("private-pids", setting_bool, private_pids) },
	{ SANDBOX("private-ipc", setting_bool, private_ipc) },
	{ SANDBOX("private-uts", setting_bool, private_uts) },
	{ SANDBOX("hostname", setting_text, hostname) },
	{ SANDBOX("bind", setting_list, bind), .repeats = true },
	{ SANDBOX("bind-ro", setting_list, bind_ro), .repeats = true },
	{ SANDBOX("storage", setting_text, storage) },
	{ SANDBOX("read", setting_list, read), .repeats = true },
	{ SANDBOX("write", setting_list, write), .repeats = true },
	{ SANDBOX("syscalls", setting_list, syscalls), .repeats = true },
	{ SANDBOX("no-new-privs", setting_bool, no_new_privs) },
	{ SANDBOX("label", setting_text, label) },
	{ SANDBOX("workdir", setting_text, workdir) },
	{ SANDBOX("expose", setting_list, expose), .repeats = true },
	{ 0 },
};

struct finishing {
	struct sandbox *sandbox;
	char base[PATH_MAX];
	struct complaint *why;
};

void sandbox_init(struct sandbox *sandbox)
{
	*sandbox = (struct sandbox){ .settings = { .table = keys, .target = sandbox } };
}

/* `sandbox = yes` turns on each of these that the section leaves out. */
static uint32_t flag_of(const struct sandbox *sandbox, const char *key, bool on, uint32_t flag)
{
	return (settings_given(&sandbox->settings, key) ? on : sandbox->preset) ? flag : 0;
}

static int find_flags(struct finishing *finishing)
{
	struct sandbox *sandbox = finishing->sandbox;
	uint32_t flags = flag_of(sandbox, "network", sandbox->network, SANDBOX_NETWORK) |
			 flag_of(sandbox, "private-tmp", sandbox->private_tmp, SANDBOX_TMP) |
			 flag_of(sandbox, "private-pids", sandbox->private_pids, SANDBOX_PIDS) |
			 flag_of(sandbox, "private-ipc", sandbox->private_ipc, SANDBOX_IPC) |
			 flag_of(sandbox, "private-uts", sandbox->private_uts, SANDBOX_UTS);

	flags |= sandbox->hostname.size ? SANDBOX_UTS : 0;
	if ((flags & NEED_MOUNTS) || sandbox->bind.size || sandbox->bind_ro.size ||
	    sandbox->storage.size)
		flags |= SANDBOX_MOUNTS;
	if (flags || sandbox->preset || sandbox->read.size || sandbox->write.size ||
	    sandbox->syscalls.size)
		flags |= SANDBOX_ON | SANDBOX_HIDE_DEVICE;
	if (sandbox->storage.size || sandbox->label.size)
		flags |= SANDBOX_DEFERRED;
	sandbox->flags = flags;

	if ((flags & SANDBOX_ON) && settings_given(&sandbox->settings, "sandbox") &&
	    !sandbox->preset)
		return complain(finishing->why, -EINVAL,
				"'sandbox = no' contradicts its other keys");
	if ((flags & SANDBOX_ON) && settings_given(&sandbox->settings, "no-new-privs") &&
	    !sandbox->no_new_privs)
		return complain(finishing->why, -EINVAL, "a sandbox always has no-new-privs");
	return 0;
}

static int find_reach(struct finishing *finishing)
{
	struct sandbox *sandbox = finishing->sandbox;
	const char *item;

	sandbox->reach = sandbox->flags & SANDBOX_ON ? REACH_NOTHING : REACH_DAEMON;
	for_each_string(item, sandbox->expose.data, sandbox->expose.size) {
		if (text_same_key(item, "socket"))
			sandbox->reach = REACH_DAEMON;
		else if (text_same_key(item, "bus"))
			sandbox->reach = MAX(sandbox->reach, REACH_BUS);
		else if (text_same_key(item, "device"))
			sandbox->flags &= ~SANDBOX_HIDE_DEVICE;
		else
			return complain(finishing->why, -EINVAL,
					"'expose' takes bus, socket and device, not '%.60s'", item);
	}
	sandbox->sees_socket = (sandbox->flags & SANDBOX_ON) && sandbox->reach > REACH_NOTHING;
	return 0;
}

PRINTF(3, 4)
static int add(struct finishing *finishing, struct strings *strings, const char *format, ...)
{
	CLEANUP(free_pointer) char *text = NULL;
	va_list args;
	int length;

	va_start(args, format);
	length = vasprintf(&text, format, args);
	va_end(args);
	if (length < 0 || argz_add(&strings->data, &strings->size, text))
		return complain(finishing->why, -ENOMEM, "out of memory");
	return 0;
}

/* The first @length bytes of @path, made absolute and without a last slash. */
static int resolve(struct finishing *finishing, char out[PATH_MAX], const char *path, size_t length)
{
	const char *base = *path == '/' ? "" : finishing->base;

	while (length > 1 && path[length - 1] == '/')
		length--;
	if (!length)
		return complain(finishing->why, -EINVAL, "a path is empty");
	if (snprintf(out, PATH_MAX, "%s%s%.*s", base, *base ? "/" : "", (int)length, path) >=
	    PATH_MAX)
		return complain(finishing->why, -ENAMETOOLONG, "the path '%.60s...' is too long",
				path);
	return 0;
}

static int add_paths(struct finishing *finishing, const char *option, const struct strings *paths)
{
	char resolved[PATH_MAX];
	const char *path;
	int ret = 0;

	if (argz_count(paths->data, paths->size) > MAX_PATHS)
		return complain(finishing->why, -E2BIG, "'%.*s' has more than %d paths",
				(int)strlen(option) - 1, option, MAX_PATHS);
	for_each_string(path, paths->data, paths->size) {
		ret = ret ?: resolve(finishing, resolved, path, strlen(path));
		ret = ret ?: add(finishing, &finishing->sandbox->options, "%s%s", option, resolved);
	}
	return ret;
}

/* From SOURCE[:TARGET] to @head and TARGET:SOURCE. */
static int add_mounts(struct finishing *finishing, struct strings *to, const char *head,
		      const struct strings *items)
{
	char source[PATH_MAX], target[PATH_MAX];
	const char *item;

	for_each_string(item, items->data, items->size) {
		const char *colon = strchr(item, ':'), *given = colon ? colon + 1 : item;
		int ret = resolve(finishing, source, item, strcspn(item, ":")) ?:
				  resolve(finishing, target, given, strlen(given));

		if (ret == 0 && (strchr(target, ':') || streq(target, "/")))
			ret = complain(
				finishing->why, -EINVAL,
				"'%.60s' is no SOURCE[:TARGET]; a target is not /, and has no colon",
				item);
		ret = ret ?: add(finishing, to, "%s%s:%s", head, target, source);
		if (ret < 0)
			return ret;
	}
	return 0;
}

/* A target is longer than those that it is under. */
static int compare_binds(const void *a, const void *b)
{
	return (int)strcspn(*(char *const *)a, ":") - (int)strcspn(*(char *const *)b, ":");
}

static int add_binds(struct finishing *finishing)
{
	struct sandbox *sandbox = finishing->sandbox;
	char *sorted[SANDBOX_MAX_BINDS + 1];
	struct strings binds = { 0 };
	int ret =
		add_mounts(finishing, &binds, TEMPLATE_OPTION_BIND "w", &sandbox->bind) ?:
			add_mounts(finishing, &binds, TEMPLATE_OPTION_BIND "r", &sandbox->bind_ro);
	size_t count = argz_count(binds.data, binds.size);

	if (ret == 0 && count > SANDBOX_MAX_BINDS)
		ret = complain(finishing->why, -E2BIG, "more than %d binds", SANDBOX_MAX_BINDS);
	if (ret == 0) {
		argz_extract(binds.data, binds.size, sorted);
		qsort(sorted, count, sizeof(*sorted), compare_binds);
	}
	for (size_t i = 0; !ret && i < count; i++)
		ret = add(finishing, &sandbox->options, "%s", sorted[i]);
	free(binds.data);
	return ret;
}

static int add_places(struct finishing *finishing)
{
	struct sandbox *sandbox = finishing->sandbox;

	if (add_mounts(finishing, &sandbox->options, TEMPLATE_OPTION_STORAGE, &sandbox->storage) ||
	    add_paths(finishing, TEMPLATE_OPTION_READ, &sandbox->read) ||
	    add_paths(finishing, TEMPLATE_OPTION_WRITE, &sandbox->write) ||
	    add_paths(finishing, TEMPLATE_NOTE_WORKDIR, &sandbox->workdir))
		return -EINVAL;
	return 0;
}

static int add_names(struct finishing *finishing)
{
	struct sandbox *sandbox = finishing->sandbox;

	if (sandbox->label.size > SANDBOX_MAX_LABEL + 1 ||
	    sandbox->hostname.size > HOST_NAME_MAX + 1)
		return complain(finishing->why, -E2BIG,
				"a label has at most %d bytes, and a hostname %d",
				SANDBOX_MAX_LABEL, HOST_NAME_MAX);
	if (strings_add_prefixed(&sandbox->options, TEMPLATE_OPTION_HOSTNAME, &sandbox->hostname) ||
	    strings_add_prefixed(&sandbox->options, TEMPLATE_OPTION_LABEL, &sandbox->label))
		return complain(finishing->why, -ENOMEM, "out of memory");
	return 0;
}

static int add_filters(struct finishing *finishing)
{
	struct sandbox *sandbox = finishing->sandbox;

	sandbox->guards_truncation =
		syscalls_landlock_truncates() || sandbox->read.size || sandbox->write.size;
	return sandbox->flags & SANDBOX_ON ? syscalls_compile(sandbox, finishing->why) : 0;
}

int sandbox_finish(struct sandbox *sandbox, int base_fd, const char *directory,
		   struct complaint *why)
{
	static int (*const stages[])(struct finishing * finishing) = {
		find_flags, find_reach, add_binds, add_places, add_names, add_filters,
	};
	struct finishing finishing = { .sandbox = sandbox, .why = why };
	char base[PATH_MAX];
	int ret = 0;

	sandbox->reach = REACH_DAEMON;
	if (!sandbox->settings.given)
		return 0;
	if (path_of_fd(base_fd, finishing.base) < 0)
		return complain(why, -errno, "cannot name its directory: %m");
	if (directory) {
		ret = resolve(&finishing, base, directory, strlen(directory));
		memcpy(finishing.base, base, sizeof(base));
	}
	for (size_t i = 0; !ret && i < ARRAY_SIZE(stages); i++)
		ret = stages[i](&finishing);
	return ret;
}

bool sandbox_is_same(const struct sandbox *a, const struct sandbox *b)
{
	size_t size = a->options.size;

	return a->flags == b->flags && a->reach == b->reach && size == b->options.size &&
	       (!size || memcmp(a->options.data, b->options.data, size) == 0);
}

/* The daemon's socket may be in a place that the job has its own of. */
int sandbox_add_options(const struct sandbox *sandbox, struct strings *options)
{
	CLEANUP(free_pointer) char *bind = NULL;
	const char *path = listener_path();

	if (strings_add_prefixed(options, "", &sandbox->options) < 0)
		return -ENOMEM;
	if (!sandbox->sees_socket || !(sandbox->flags & SANDBOX_MOUNTS) || !path)
		return 0;
	if (asprintf(&bind, TEMPLATE_OPTION_BIND "w%s:%s", path, path) < 0)
		return -ENOMEM;
	return -argz_add(&options->data, &options->size, bind);
}
