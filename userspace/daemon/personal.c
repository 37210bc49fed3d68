// SPDX-License-Identifier: MIT
#include "daemon/personal.h"

#include <argz.h>

#include "daemon/owner.h"
#include "lib/text.h"

/* Of all users together, so that there is always room for the configuration's. */
#define MAX_PERSONAL (MAX_TEMPLATES / 2)
/* On the plain engine an embryo costs the daemon two descriptors. */
#define MAX_PERSONAL_POOL 64
/* Each replacement costs the loop a fork, as a reload does. */
#define MIN_PERSONAL_AGE_NS NSEC_PER_SEC

static bool name_for(char full[MAX_TEMPLATE_NAME + 1], const char *name, uid_t uid)
{
	return snprintf(full, MAX_TEMPLATE_NAME + 1, "%s%c%u", name, OWNER_MARK, uid) <=
	       MAX_TEMPLATE_NAME;
}

struct template *personal_find(const struct peer *peer, const char *name)
{
	struct template *template = NULL;
	char full[MAX_TEMPLATE_NAME + 1];

	if (strchr(name, OWNER_MARK))
		return policy_allows(peer, RIGHT_SEE, name) ? template_find(name) : NULL;
	if (!policy_is_own(peer) && name_for(full, name, peer->uid))
		template = template_find(full);
	return template ?: template_find(name);
}

const struct template *personal_resembling(const struct peer *peer, const char *name)
{
	const struct template *template;

	list_for_each(template, &templates, link)
		if (text_resembles(name, template->config->name) &&
		    policy_allows(peer, RIGHT_SEE, template->config->name))
			return template;
	return NULL;
}

/* One of the same name does not count: it is replaced, or else it is in the way. */
static int check_count(const struct peer *peer, const char *name, struct complaint *why)
{
	const struct template *template;
	unsigned int all = 0, own = 0;

	list_for_each(template, &templates, link) {
		if (!template->config->personal || streq(template->config->name, name))
			continue;
		all++;
		own += template->config->identity.uid == peer->uid;
	}
	if (all >= MAX_PERSONAL)
		return complain(why, -EDQUOT, "users have %d templates between them already",
				MAX_PERSONAL);
	return quota_check(peer, QUOTA_TEMPLATES, own, why);
}

int personal_begin(struct template_config *config, const struct peer *peer, struct complaint *why)
{
	char full[MAX_TEMPLATE_NAME + 1];

	if (policy_may_manage(peer))
		return 0;
	/* Under the daemon's uid there is no keeping a template from the daemon's rights. */
	if (policy_is_own(peer))
		return complain(why, -EPERM,
				"it would have the daemon's capabilities, which the caller lacks");
	if (policy_check(peer, RIGHT_START, config->name, why) < 0)
		return -EPERM;
	if (!name_for(full, config->name, peer->uid))
		return complain(why, -ENAMETOOLONG,
				"'%s' is too long: with %c%u after it, a name has at most %d bytes",
				config->name, OWNER_MARK, peer->uid, MAX_TEMPLATE_NAME);
	memcpy(config->name, full, sizeof(full));
	return check_count(peer, full, why) ?: owner_adopt(config, peer, why);
}

/* The daemon would act on each of these with its own rights. */
int personal_check_key(const struct template_config *config, const char *key, struct complaint *why)
{
	static const char *const keys[] = { "android-socket", "preload-user", "user" };

	for (size_t i = 0; config->personal && i < ARRAY_SIZE(keys); i++)
		if (text_same_key(key, keys[i]))
			return complain(
				why, -EPERM,
				"only root and the daemon's user may set '%s'; leave it out",
				keys[i]);
	return 0;
}

/* Make each of @names the full name of what @peer means by it, now or once it has started that. */
static int qualify(struct strings *names, const struct peer *peer)
{
	struct strings given = *names;
	const char *name;
	int error = 0;

	*names = (struct strings){ 0 };
	for_each_string(name, given.data, given.size) {
		const struct template *known = personal_find(peer, name);
		char full[MAX_TEMPLATE_NAME + 1];

		name_for(full, name, peer->uid);
		error = error ?:
				argz_add(&names->data, &names->size,
					 known ? known->config->name : full);
	}
	free(given.data);
	return -error;
}

int personal_finish(struct template_config *config, const struct peer *peer, struct complaint *why)
{
	const char *label = config->sandbox.label.data;
	struct complaint rule;

	if (!config->personal)
		return 0;
	if (config->pool > MAX_PERSONAL_POOL || config->pool_max > MAX_PERSONAL_POOL)
		return complain(why, -EDQUOT, "a user's template has a pool of at most %d",
				MAX_PERSONAL_POOL);
	if (config->max_age_ns && config->max_age_ns < MIN_PERSONAL_AGE_NS)
		return complain(why, -EDQUOT, "a user's template has a max-age of at least 1s");
	if (label && policy_check(peer, RIGHT_LABEL, label, &rule) < 0)
		return complain(why, -EPERM, "its label is not granted: %s", rule.text);
	if (qualify(&config->from, peer) < 0 || qualify(&config->secondaries, peer) < 0)
		return complain(why, -ENOMEM, "out of memory");
	return 0;
}
