// SPDX-License-Identifier: MIT
#include "daemon/owned.h"

#include "lib/text.h"

static bool name_for(char full[MAX_TEMPLATE_NAME + 1], const char *name, uid_t uid)
{
	return snprintf(full, MAX_TEMPLATE_NAME + 1, "%s%c%u", name, OWNER_MARK, uid) <=
	       MAX_TEMPLATE_NAME;
}

struct template *owned_find(const struct peer *peer, const char *name)
{
	struct template *template = NULL;
	char full[MAX_TEMPLATE_NAME + 1];

	if (strchr(name, OWNER_MARK))
		return policy_allows(peer, RIGHT_SEE, name) ? template_find(name, streq) : NULL;
	/* Root must not get what a root without capabilities has started. */
	if (!policy_may_manage(peer) && name_for(full, name, peer->uid))
		template = template_find(full, streq);
	return template ?: template_find(name, streq);
}

const struct template *owned_resembling(const struct peer *peer, const char *name)
{
	const struct template *template;

	list_for_each(template, &templates, link)
		if (text_resembles(name, template->config->name) &&
		    policy_allows(peer, RIGHT_SEE, template->config->name))
			return template;
	return NULL;
}
