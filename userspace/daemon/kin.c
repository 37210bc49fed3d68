// SPDX-License-Identifier: MIT
/* A template's parent and its secondaries. They go by name, so each can be replaced on its own. */
#include <envz.h>

#include "daemon/owner.h"
#include "daemon/template.h"
#include "daemon/variables.h"
#include "lib/client/command.h"
#include "lib/client/error.h"

struct template *template_parent(const struct template *template)
{
	const char *from = template->config->from.data;

	return from ? template_find(from) : NULL;
}

const struct template *template_root(const struct template *template, struct complaint *why)
{
	struct complaint unheard;

	/* A reload of some templates only can close a circle that no one file has. */
	for (int depth = 0; template->config->from.data; depth++) {
		const struct template *parent = template_parent(template);

		if (why && !parent)
			complain(why, 0, "there is no template '%.60s', which '%s' is made from",
				 template->config->from.data, template->config->name);
		else if (why && depth == MAX_ANCESTORS)
			complain(why, 0, "it has more than %d ancestors", MAX_ANCESTORS);
		if (!parent || depth == MAX_ANCESTORS ||
		    template_config_check_parent(parent->config, why ?: &unheard) < 0 ||
		    owner_check_kin(template->config, parent->config, why ?: &unheard) < 0)
			return NULL;
		template = parent;
	}
	return template;
}

int template_check_parent(const struct template_config *config, struct complaint *why)
{
	const struct template child = { .config = (struct template_config *)config };
	const struct template *root = template_root(&child, why);

	return root ? template_config_check_runtime(config, root->config->runtime, why) : -ENOENT;
}

/* What a child template inherited for itself does not count: its parent's preload has run. */
int template_environment(const struct template *template, struct strings *environment)
{
	for (int depth = 0; template && depth <= MAX_ANCESTORS; depth++) {
		const struct template_config *config = template->config;
		const struct strings *own = config->from.data ? &config->env : &config->environment;

		if (variables_add_defaults(environment, own) < 0)
			return -ENOMEM;
		template = template_parent(template);
	}
	return 0;
}

int template_give_environment(const struct template *template, uid_t uid, const struct strings *own,
			      struct zygote_command *command)
{
	static const char *const personal[] = { "HOME", "USER", "LOGNAME" };
	struct strings all = { 0 };
	int ret = template_environment(template, &all);

	for (size_t i = 0; uid != geteuid() && i < ARRAY_SIZE(personal); i++)
		envz_remove(&all.data, &all.size, personal[i]);
	if (ret == 0 && own)
		ret = variables_override(&all, own);
	ret = ret < 0 ? fail_memory() : block_set(&command->parts[PART_ENV], all.data, all.size);
	free(all.data);
	return ret;
}

const struct identity *template_user(const struct template *template)
{
	for (int depth = 0; template && depth <= MAX_ANCESTORS; depth++) {
		if (template->config->user.groups)
			return &template->config->user;
		template = template_parent(template);
	}
	return NULL;
}

const struct abi *template_abi(const struct template *template)
{
	const struct template *root = template_root(template, NULL);

	return root ? root->abi : abi_native();
}

struct template *template_with_abi(struct template *template, const struct abi *abi,
				   struct complaint *why)
{
	const struct strings *secondaries = &template->config->secondaries;
	const char *name;

	if (template_abi(template) == abi)
		return template;
	for_each_string(name, secondaries->data, secondaries->size) {
		struct template *secondary = template_find(name);

		if (secondary && owner_is_same(template->config, secondary->config) &&
		    template_abi(secondary) == abi)
			return secondary;
	}
	complain(why, 0, "its ABI is %s, and it has no secondary for %s",
		 template_abi(template)->name, abi->name);
	return NULL;
}
