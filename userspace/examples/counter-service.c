// SPDX-License-Identifier: MIT
/* counter-service NAME: keep a total that other processes add to, for as long as the bus lasts. */
#include <errno.h>
#include <stdio.h>
#include <zygote/channel.h>

#include "counter.h"

static int handle_call(void *data, struct zygote_call *call, struct zygote_parcel *request,
		       struct zygote_parcel *reply)
{
	int64_t *total = data, amount, sum;

	if (zygote_call_code(call) != COUNTER_ADD)
		return zygote_call_fail(call, -EOPNOTSUPP, "a counter can only add");
	if (zygote_parcel_get_i64(request, &amount) < 0)
		return zygote_call_fail(call, -EINVAL, zygote_error());
	if (__builtin_add_overflow(*total, amount, &sum))
		return zygote_call_fail(call, -ERANGE, "the total would overflow");
	*total = sum;
	return zygote_parcel_put_i64(reply, sum);
}

int main(int argc, char **argv)
{
	struct zygote_handle *counter;
	int64_t total = 0;

	if (argc != 2) {
		fputs("usage: counter-service NAME\n", stderr);
		return 2;
	}
	/* With no pool, every call is handled on this thread, and the total needs no lock. */
	if (zygote_pool_set_limit(0) == 0 &&
	    zygote_object_new(handle_call, NULL, &total, NULL, 0, &counter) == 0 &&
	    zygote_registry_add(argv[1], counter) == 0 && zygote_channel_serve() == -ESHUTDOWN)
		return 0;
	fprintf(stderr, "counter-service: %s\n", zygote_error());
	return 1;
}
