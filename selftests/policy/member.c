// SPDX-License-Identifier: MIT
/* A library template whose jobs use the registry. */
#include <zygote/channel.h>

#include "lib/util.h"

static int ignore(void *data, struct zygote_call *call, struct zygote_parcel *request,
		  struct zygote_parcel *reply)
{
	return 0;
}

static int failed(void)
{
	fprintf(stderr, "%s\n", zygote_error());
	return 1;
}

static int publish(const char *name)
{
	struct zygote_handle *object;

	return zygote_object_new(ignore, NULL, NULL, NULL, 0, &object) ?:
		       zygote_registry_add(name, object);
}

int add(int argc, char **argv)
{
	return publish(argv[1]) < 0 ? failed() : 0;
}

int stay(int argc, char **argv)
{
	struct zygote_handle *registry;

	return zygote_registry_handle(&registry) < 0 ? failed() : pause();
}

/* It first looks up argv[1], if there is one. */
int serve(int argc, char **argv)
{
	struct zygote_handle *needed;

	if ((argc > 1 && zygote_registry_get(argv[1], &needed) < 0) ||
	    publish(getenv("ZYGOTE_SERVICE")) < 0)
		return failed();
	return pause();
}

int look_up_lines(int argc, char **argv)
{
	struct zygote_handle *found;
	char name[128];

	while (scanf("%127s", name) == 1) {
		puts(zygote_registry_get(name, &found) < 0 ? zygote_error() : "found");
		fflush(stdout);
	}
	return 0;
}
