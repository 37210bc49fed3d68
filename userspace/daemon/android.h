/* SPDX-License-Identifier: MIT */
/* A template's socket for Android's zygote protocol. */
#ifndef ZYGOTED_ANDROID_H
#define ZYGOTED_ANDROID_H

#include "daemon/template.h"

/* Open, keep or close its socket, as @config says, before the template takes that. */
int android_socket_update(struct template *template, const struct template_config *config,
			  struct complaint *why);
void android_socket_close(struct template *template);

#endif
