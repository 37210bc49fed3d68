// SPDX-License-Identifier: MIT
/* counter-client NAME AMOUNT: add to a counter service, and print its total. */
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <zygote/channel.h>

#include "counter.h"

#define TIMEOUT_NS 30000000000ULL

static int add(struct zygote_handle *counter, int64_t amount, int64_t *total)
{
	struct zygote_parcel *parcel;
	int ret = zygote_parcel_new(&parcel);

	if (ret < 0)
		return ret;
	/* If the put fails, so does the call. */
	zygote_parcel_put_i64(parcel, amount);
	ret = zygote_handle_call(counter, COUNTER_ADD, parcel, parcel, TIMEOUT_NS);
	if (ret == 0)
		ret = zygote_parcel_get_i64(parcel, total);
	zygote_parcel_free(parcel);
	return ret;
}

static int parse_amount(const char *text, int64_t *amount)
{
	char *end;

	errno = 0;
	*amount = strtoll(text, &end, 10);
	return errno || end == text || *end ? -EINVAL : 0;
}

int main(int argc, char **argv)
{
	struct zygote_handle *counter;
	int64_t amount, total = 0;

	if (argc != 3 || parse_amount(argv[2], &amount) < 0) {
		fputs("usage: counter-client NAME AMOUNT\n", stderr);
		return 2;
	}
	if (zygote_registry_wait(argv[1], TIMEOUT_NS, &counter) < 0 ||
	    add(counter, amount, &total) < 0) {
		fprintf(stderr, "counter-client: %s\n", zygote_error());
		return 1;
	}
	zygote_handle_unref(counter);
	printf("%" PRId64 "\n", total);
	return 0;
}
