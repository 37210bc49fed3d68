/* SPDX-License-Identifier: MIT */
/* `zygote reload --daemon`: executing the daemon's program anew, with all that the daemon has. */
#ifndef ZYGOTED_UPGRADE_H
#define ZYGOTED_UPGRADE_H

#include "daemon/config.h"
#include "daemon/connection.h"

/* After successor_init(). @config_path may be NULL. */
void upgrade_init(const char *config_path);
/* Whatever happens, @from gets its answer. */
void upgrade_ask(const struct requester *from);
/* Between two turns of the loop, which it turns itself. If it returns, the daemon is as it was. */
void upgrade_if_asked(const struct config *config);
unsigned int upgrade_count(void);

/* In the successor */

/* The configuration's text as the predecessor read it, until upgrade_resume(). Or else NULL. */
const char *upgrade_config_text(void);
/* Take over, with the policy and the services of @config. A trial ends in here. */
void upgrade_resume(struct config *config, bool is_trial);

#endif
