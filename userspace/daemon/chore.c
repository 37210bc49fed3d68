// SPDX-License-Identifier: MIT
/* The jobs that an instance needs for itself. Both run as a preload does. */
#include <fcntl.h>

#include "daemon/owner.h"
#include "daemon/template.h"
#include "lib/client/command.h"

static int add_strings(struct zygote_command *command, enum command_part part,
		       const struct strings *strings)
{
	return block_add(&command->parts[part], strings->data, strings->size);
}

static int set_identity(struct zygote_command *command, const struct identity *identity)
{
	command->spec.uid = identity->uid;
	command->spec.gid = identity->gid;
	command->spec.flags |= ZYGOTE_SPEC_UID | ZYGOTE_SPEC_GID | ZYGOTE_SPEC_GROUPS;
	return block_set(&command->parts[PART_GROUPS], identity->groups,
			 identity->nr_groups * sizeof(gid_t));
}

static int send_to_directory(struct instance *instance, const struct template_config *root,
			     struct complaint *why)
{
	int ret = owner_note_directory(instance->chore, root, NULL);

	if (ret >= 0)
		return 0;
	instance->chore->observer = NULL;
	job_free(instance->chore, NULL);
	instance->chore = NULL;
	complain(why, ret, "cannot name its directory: %s", strerror(-ret));
	return ret;
}

static int set_directory(struct zygote_command *command, const struct template_config *root)
{
	if (root->dropped)
		return 0;
	zygote_command_set_directory_fd(command, root->base_fd);
	return zygote_command_set(command, "chdir", root->directory.data ?: ".");
}

struct chore {
	uint64_t cookie;
	struct template *runs_in;
	const struct strings *args;
	int output; /* -1 to discard it */
	int errors;
	int control; /* or -1 */
};

/* NULL for the daemon's own. A child template needs the rights that it is to take back. */
static const struct identity *user_of(const struct template *template, const struct chore *chore)
{
	if (template->config->dropped)
		return &template->config->identity;
	return chore->cookie == TEMPLATE_COOKIE_WARMUP ? owner_preload_user(template) : NULL;
}

static int create(struct instance *instance, const struct chore *chore, struct complaint *why)
{
	const struct identity *user = user_of(instance->template, chore);
	const struct template *root = template_root(instance->template, why);
	CLEANUP(free_command) struct zygote_command *command = NULL;
	CLEANUP(close_fd) int null = open("/dev/null", O_RDWR | O_CLOEXEC);
	int ret;

	if (!root)
		return -ENOENT;
	if (null < 0)
		return complain(why, -errno, "cannot open /dev/null: %m");
	if (zygote_command_new(chore->runs_in->config->name, &command) < 0 ||
	    add_strings(command, PART_ARGS, chore->args) < 0 ||
	    template_give_environment(instance->template, geteuid(), NULL, command) < 0 ||
	    set_directory(command, root->config) < 0 || (user && set_identity(command, user) < 0) ||
	    zygote_command_set_fd(command, STDIN_FILENO, null) < 0 ||
	    zygote_command_set_fd(command, STDOUT_FILENO,
				  chore->output < 0 ? null : chore->output) < 0 ||
	    zygote_command_set_fd(command, STDERR_FILENO, chore->errors) < 0 ||
	    zygote_command_set_fd(command, TEMPLATE_CONTROL_FD, chore->control) < 0)
		return complain(why, -ENOMEM, "out of memory");
	command->spec.cookie = chore->cookie;
	ret = job_create_own(chore->runs_in, command, 0, &instance->observer, &instance->chore,
			     why);
	return ret < 0 || !root->config->dropped ? ret :
						   send_to_directory(instance, root->config, why);
}

int chore_warm_up(struct instance *instance, struct complaint *why)
{
	struct chore chore = { .cookie = TEMPLATE_COOKIE_WARMUP,
			       .runs_in = instance->template,
			       .args = &instance->template->config->warmup,
			       .output = -1,
			       .control = -1 };
	struct list batch = LIST_INIT(batch);
	char path[32];
	int ret;

	/*
	 * Its errors go where the preload's did: to open the pipe's other end gives a writing one.
	 */
	snprintf(path, sizeof(path), "/proc/self/fd/%d", instance->output);
	chore.errors = open(path, O_WRONLY | O_CLOEXEC);
	if (chore.errors < 0)
		return complain(why, -errno, "cannot reopen its output: %m");
	ret = create(instance, &chore, why);
	close(chore.errors);
	if (ret < 0)
		return ret;
	job_mark_sent(instance->chore, NULL);
	list_append(&batch, &instance->chore->link);
	instance_spawn(instance, &batch, 1);
	return 0;
}

static int describe_offspring(const struct template_config *config, struct strings *args)
{
	const struct strings name = { (char *)config->name, strlen(config->name) + 1 };

	if (strings_add_prefixed(args, "", &name) < 0 ||
	    strings_add_prefixed(args, "", &config->code) < 0)
		return -ENOMEM;
	return template_config_python_args(config, args);
}

int chore_beget(struct instance *instance, bool cold, int control, int output,
		struct complaint *why)
{
	const struct template_config *config = instance->template->config;
	struct strings args = { 0 };
	struct chore chore = { .cookie = TEMPLATE_COOKIE_OFFSPRING,
			       .runs_in = template_parent(instance->template),
			       .args = &args,
			       .output = output,
			       .errors = output,
			       .control = control };
	int ret = describe_offspring(config, &args);

	ret = ret < 0 ? complain(why, ret, "out of memory") : create(instance, &chore, why);
	free(args.data);
	if (ret < 0)
		return ret;
	if (cold)
		instance->chore->must_be_cold = "it is for cold starts";
	dispatch_queue(chore.runs_in, instance->chore);
	return 0;
}
