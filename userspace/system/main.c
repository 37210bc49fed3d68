// SPDX-License-Identifier: MIT
/* The system server: the daemon's first child, which holds the registry. It has one thread. */
#include "lib/util.h"
#include "system/registry.h"
#include "system/startup.h"

static int failed(void)
{
	fprintf(stderr, "zygoted: system server: %s\n", zygote_error());
	return EXIT_FAILURE;
}

int main(void)
{
	struct zygote_handle *registry;

	if (zygote_pool_set_limit(0) < 0 || zygote_channel_adopt(SYSTEM_ENDPOINT_FD, 0) < 0 ||
	    zygote_object_new(registry_handle_call, NULL, NULL, NULL, ZYGOTE_AS_REGISTRY,
			      &registry) < 0)
		return failed();
	if (write(SYSTEM_READY_FD, "", 1) != 1)
		return EXIT_FAILURE;
	close(SYSTEM_READY_FD);
	return zygote_channel_serve() == -ESHUTDOWN ? EXIT_SUCCESS : failed();
}
