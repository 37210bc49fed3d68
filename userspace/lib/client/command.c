// SPDX-License-Identifier: MIT
#include "lib/client/command.h"

#include <envz.h>
#include <fcntl.h>

#include "lib/client/error.h"
#include "lib/client/files.h"
#include "lib/spec.h"
#include "lib/template/protocol.h"
#include "lib/text.h"

int check_template_name(const char *name)
{
	if (!name || !*name)
		return fail(-EINVAL, "the template's name is empty");
	if (strlen(name) >= WIRE_MAX_NAME)
		return fail_as(ZYGOTE_FAILURE_NOT_FOUND, -ENAMETOOLONG,
			       "'%s' cannot name a template: it is over %d bytes", ESCAPED(name),
			       WIRE_MAX_NAME - 1);
	return 0;
}

PUBLIC int zygote_command_set_template(struct zygote_command *command, const char *template_name)
{
	int ret = check_template_name(template_name);

	if (ret < 0)
		return ret;
	memset(command->template_name, 0, sizeof(command->template_name));
	memcpy(command->template_name, template_name, strlen(template_name) + 1);
	return 0;
}

PUBLIC int zygote_command_new(const char *template_name, struct zygote_command **command)
{
	struct zygote_command *fresh = calloc(1, sizeof(*fresh));
	int ret;

	if (!fresh)
		return fail_memory();
	spec_init(&fresh->spec);
	fresh->directory = -1;
	ret = template_name ? zygote_command_set_template(fresh, template_name) : 0;
	if (ret < 0) {
		free(fresh);
		return ret;
	}
	*command = fresh;
	return 0;
}

PUBLIC int zygote_command_copy(const struct zygote_command *from, struct zygote_command **command)
{
	struct zygote_command *copy = malloc(sizeof(*copy));
	int ret = 0;

	if (!copy)
		return fail_memory();
	*copy = *from;
	memset(copy->parts, 0, sizeof(copy->parts));
	if (copy->own_directory)
		copy->own_directory->refs++;
	for (size_t i = 0; !ret && i < NR_PARTS; i++)
		ret = block_add(&copy->parts[i], from->parts[i].data, from->parts[i].size);
	if (ret < 0) {
		zygote_command_free(copy);
		return ret;
	}
	*command = copy;
	return 0;
}

static void drop_directory(struct zygote_command *command)
{
	struct shared_fd *own = command->own_directory;

	if (own && --own->refs == 0) {
		close(own->fd);
		free(own);
	}
	command->own_directory = NULL;
	command->directory = -1;
	command->parts[PART_CHDIR].size = 0;
}

PUBLIC void zygote_command_free(struct zygote_command *command)
{
	if (!command)
		return;
	drop_directory(command);
	for (size_t i = 0; i < NR_PARTS; i++)
		block_free(&command->parts[i]);
	free(command);
}

PUBLIC int zygote_command_add_arg(struct zygote_command *command, const char *arg)
{
	if (!arg)
		return fail(-EINVAL, "an argument is NULL");
	return block_add_string(&command->parts[PART_ARGS], arg);
}

PUBLIC int zygote_command_set_fd(struct zygote_command *command, int target, int fd)
{
	struct passed_fd *fds = command_array(command, PART_FDS, struct passed_fd);
	size_t count = command_count(command, PART_FDS, struct passed_fd);
	struct passed_fd added = { target, fd };

	if (target < 0 || fd < -1)
		return fail(-EINVAL, "cannot pass descriptor %d as %d", fd, target);
	for (size_t i = 0; i < count; i++) {
		if (fds[i].target != target)
			continue;
		fds[i].fd = fd;
		if (fd < 0)
			block_cut(&command->parts[PART_FDS], i * sizeof(added), sizeof(added));
		return 0;
	}
	if (fd < 0)
		return 0;
	if (count == MAX_COMMAND_FDS)
		return fail(-E2BIG, "a job can be given at most %d descriptors", MAX_COMMAND_FDS);
	return block_add(&command->parts[PART_FDS], &added, sizeof(added));
}

bool command_passes(const struct zygote_command *command, int target)
{
	const struct passed_fd *fds = command_array(command, PART_FDS, struct passed_fd);

	for (size_t i = 0; i < command_count(command, PART_FDS, struct passed_fd); i++)
		if (fds[i].target == target)
			return true;
	return false;
}

PUBLIC int zygote_command_set_terminal(struct zygote_command *command, int target)
{
	if (target < -1 || target > TEMPLATE_COOKIE_MAX_FD)
		return fail(-EINVAL, "the terminal must be a descriptor up to %d, not %d",
			    TEMPLATE_COOKIE_MAX_FD, target);
	if (target >= 0 && !command_passes(command, target))
		return fail(-EBADF, "the job has no descriptor %d to be its terminal", target);
	command->spec.cookie = 0;
	if (target >= 0)
		command->spec.cookie = TEMPLATE_COOKIE_TERMINAL |
				       (uint64_t)target << TEMPLATE_COOKIE_TERMINAL_SHIFT;
	return 0;
}

PUBLIC int zygote_command_set_directory_fd(struct zygote_command *command, int fd)
{
	if (fd < -1)
		return fail(-EINVAL, "%d is not a descriptor", fd);
	drop_directory(command);
	command->directory = fd;
	return 0;
}

int command_own_directory(struct zygote_command *command, int fd)
{
	struct shared_fd *own = malloc(sizeof(*own));

	if (!own) {
		close(fd);
		return fail_memory();
	}
	atomic_init(&own->refs, 1);
	own->fd = fd;
	drop_directory(command);
	command->directory = fd;
	command->own_directory = own;
	return 0;
}

struct zygote_rlimit *command_find_rlimit(const struct zygote_command *command, __u32 resource)
{
	struct zygote_rlimit *limits = command_array(command, PART_RLIMITS, struct zygote_rlimit);

	for (size_t i = 0; i < command_count(command, PART_RLIMITS, struct zygote_rlimit); i++)
		if (limits[i].resource == resource)
			return &limits[i];
	return NULL;
}

int command_set_rlimit(struct zygote_command *command, const struct zygote_rlimit *limit)
{
	struct zygote_rlimit *known = command_find_rlimit(command, limit->resource);

	if (!known)
		return block_add(&command->parts[PART_RLIMITS], limit, sizeof(*limit));
	*known = *limit;
	return 0;
}

int command_set_term(struct zygote_command *command, const char *key, const char *value)
{
	struct block *terms = &command->parts[PART_TERMS];
	CLEANUP(free_pointer) char *term = NULL;

	if (!value) {
		block_remove_pair(terms, key, strlen(key));
		return 0;
	}
	if (terms->size + strlen(key) + strlen(value) + 2 > WIRE_MAX_TERMS)
		return fail(-E2BIG, "such options may take %d KiB in all", WIRE_MAX_TERMS >> 10);
	return asprintf(&term, "%s=%s", key, value) < 0 ? fail_memory() :
							  block_set_pair(terms, term);
}

bool command_has_term(const struct zygote_command *command, const char *key)
{
	const struct block *terms = &command->parts[PART_TERMS];

	return envz_entry(terms->data, terms->size, key);
}

static int copy_fd(int fd)
{
	return or_errno(fcntl(fd, F_DUPFD_CLOEXEC, STDERR_FILENO + 1));
}

int command_open_directory(const struct zygote_command *command)
{
	const struct block *path = &command->parts[PART_CHDIR];
	int from = command->directory < 0 ? AT_FDCWD : command->directory;

	if (path->size)
		return private_fd(openat(from, path->data, O_PATH | O_DIRECTORY | O_CLOEXEC));
	return command->directory < 0 ? -ENODATA : copy_fd(command->directory);
}

static int fail_step(const struct zygote_command *command, struct packed_command *packed,
		     enum zygote_step step, int error, const char *what)
{
	packed->failed_step = step;
	return fail_as(failure_of(error), error, "cannot run '%s': step %s: %s: %s",
		       ESCAPED(command->template_name), spec_step_name(step), ESCAPED(what),
		       strerror(-error));
}

static int fail_fd(const struct zygote_command *command, struct packed_command *packed,
		   enum zygote_step step, int error, int fd)
{
	char what[32];

	snprintf(what, sizeof(what), "descriptor %d", fd);
	return fail_step(command, packed, step, error, what);
}

/* All are checked before any is copied, since a copy could take the number of a closed one. */
static int check_fds(const struct zygote_command *command, struct packed_command *packed)
{
	const struct passed_fd *fds = command_array(command, PART_FDS, struct passed_fd);
	int directory = command->own_directory ? -1 : command->directory;

	for (size_t i = 0; i < command_count(command, PART_FDS, struct passed_fd); i++)
		if (fds[i].fd > STDERR_FILENO && fcntl(fds[i].fd, F_GETFD) < 0)
			return fail_fd(command, packed, ZYGOTE_STEP_DESCRIPTORS, -errno, fds[i].fd);
	if (directory >= 0 && fcntl(directory, F_GETFD) < 0)
		return fail_fd(command, packed, ZYGOTE_STEP_DIRECTORY, -errno, directory);
	return 0;
}

static int pack_fds(const struct zygote_command *command, struct packed_command *packed,
		    __s32 *targets)
{
	const struct passed_fd *fds = command_array(command, PART_FDS, struct passed_fd);
	const struct block *path = &command->parts[PART_CHDIR];
	int fd;

	for (size_t i = 0; i < command_count(command, PART_FDS, struct passed_fd); i++) {
		fd = copy_fd(fds[i].fd);
		if (fd < 0)
			return fail_fd(command, packed, ZYGOTE_STEP_DESCRIPTORS, fd, fds[i].fd);
		targets[packed->nr_fds] = fds[i].target;
		packed->fds[packed->nr_fds++] = fd;
	}

	fd = command_open_directory(command);
	if (fd == -ENODATA)
		return 0;
	if (fd < 0 && path->size)
		return fail_step(command, packed, ZYGOTE_STEP_DIRECTORY, fd, path->data);
	if (fd < 0)
		return fail_fd(command, packed, ZYGOTE_STEP_DIRECTORY, fd, command->directory);
	targets[packed->nr_fds] = ZYGOTE_FD_DIRECTORY;
	packed->fds[packed->nr_fds++] = fd;
	return 0;
}

static int pack_spec(const struct zygote_command *command, struct packed_command *packed,
		     const __s32 *targets)
{
	static const size_t sections[] = {
		[PART_RLIMITS] = offsetof(struct zygote_spec, rlimits),
		[PART_AFFINITY] = offsetof(struct zygote_spec, affinity),
		[PART_GROUPS] = offsetof(struct zygote_spec, groups),
		[PART_NAME] = offsetof(struct zygote_spec, name),
		[PART_ARGS] = offsetof(struct zygote_spec, args),
		[PART_ENV] = offsetof(struct zygote_spec, env),
		[PART_ENTRY] = offsetof(struct zygote_spec, entry),
	};
	const struct block *terms = &command->parts[PART_TERMS];
	size_t targets_size = packed->nr_fds * sizeof(*targets);
	size_t size = sizeof(struct zygote_spec) + spec_room(targets_size);
	struct zygote_spec *spec;

	for (size_t i = PART_RLIMITS; i < ARRAY_SIZE(sections); i++)
		size += spec_room(command->parts[i].size);
	if (size > ZYGOTE_MAX_SPEC)
		return fail_step(command, packed, ZYGOTE_STEP_SPEC, -E2BIG,
				 "the arguments and environment are over 7 MiB");
	spec = malloc(size + terms->size);
	if (!spec)
		return fail_memory();
	*spec = command->spec;
	spec_append(spec, &spec->fds, targets, targets_size);
	for (size_t i = PART_RLIMITS; i < ARRAY_SIZE(sections); i++)
		spec_append(spec, (struct zygote_section *)((char *)spec + sections[i]),
			    command->parts[i].data, command->parts[i].size);
	if (terms->size)
		memcpy((char *)spec + spec->total_size, terms->data, terms->size);
	packed->head.terms_size = terms->size;
	packed->spec = spec;
	packed->size = spec->total_size + terms->size;
	return 0;
}

int command_pack(const struct zygote_command *command, struct packed_command *packed)
{
	__s32 targets[ZYGOTE_MAX_FDS];
	int ret;

	*packed = (struct packed_command){
		.head = { .size = sizeof(packed->head), .timeout_ns = command->timeout_ns },
	};
	memcpy(packed->head.template_name, command->template_name, WIRE_MAX_NAME);
	if (!command->template_name[0])
		return fail(-EINVAL, "the command names no template");
	ret = check_fds(command, packed);
	if (!ret)
		ret = pack_fds(command, packed, targets);
	return ret < 0 ? ret : pack_spec(command, packed, targets);
}

void packed_command_free(struct packed_command *packed)
{
	while (packed->nr_fds)
		close_fd(&packed->fds[--packed->nr_fds]);
	free(packed->spec);
	packed->spec = NULL;
}
