/* SPDX-License-Identifier: MIT */
/* Shared buffers: this process's own, and its mappings of those that it has been sent. */
#ifndef ZYGOTE_CHANNEL_BUFFER_H
#define ZYGOTE_CHANNEL_BUFFER_H

#include "lib/channel/handle.h"

struct zygote_buffer {
	struct zygote_handle *handle;
	void *data;
	size_t size;
};

struct mapping {
	const char *data;
	size_t size;
	atomic_uint refs; /* of parcels, and one of the cache's */

	struct zygote_handle *handle; /* kept by @watch */
	struct zygote_watch *watch;

	/* Under the endpoint's lock. */
	TAILQ_ENTRY(mapping) link;
	bool dead;
};

int mapping_get(struct zygote_handle *handle, struct mapping **mapping);
void mapping_put(struct mapping *mapping);

#endif
