/* SPDX-License-Identifier: MIT */
#ifndef ZYGOTE_SYSTEM_REGISTRY_H
#define ZYGOTE_SYSTEM_REGISTRY_H

#include <zygote/channel.h>

/* The handler of handle 0; see lib/channel/registry.h. For one thread only. */
int registry_handle_call(void *data, struct zygote_call *call, struct zygote_parcel *request,
			 struct zygote_parcel *reply);

#endif
