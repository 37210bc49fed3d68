/* SPDX-License-Identifier: MIT */
/* What metrics, top and doctor share. */
#ifndef ZYGOTE_CLI_FIGURES_H
#define ZYGOTE_CLI_FIGURES_H

#include "cli/cli.h"
#include "lib/json.h"
#include "lib/wire.h"

/* Send a request without a body, and parse the answer. The caller frees it. */
int ask_for_json(struct zygote_client *client, enum wire_type type, json_object **answer);
/* Of the numbers in an object, such as failures by step. */
uint64_t total_of(json_object *tally);
/* Parse a time from 10 ms to a day. If the option is not given, @ns stays. Gives an exit status. */
int duration_option(const struct invocation *invocation, const char *name, uint64_t *ns);

#endif
