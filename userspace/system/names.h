/* SPDX-License-Identifier: MIT */
/* The names that processes have added, other than those of the configuration's services. */
#ifndef ZYGOTE_SYSTEM_NAMES_H
#define ZYGOTE_SYSTEM_NAMES_H

#include <zygote/channel.h>

int names_add(struct zygote_call *call, const char *name, struct zygote_handle *handle);
/* NULL if there is none. It takes no reference. */
struct zygote_handle *names_find(const char *name);
/* Put a name, a pid and a uid for each that the caller may look up. */
void names_list(const struct zygote_call *call, struct zygote_parcel *listing);

#endif
