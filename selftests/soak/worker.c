// SPDX-License-Identifier: GPL-2.0
/* The soak's jobs, which take their number as an argument, and the service that some call. */
#include <sys/mman.h>
#include <zygote/channel.h>

#include "ledger.h"

static struct ledger *map_ledger(int fd, size_t *size)
{
	struct ledger *ledger;

	*size = lseek(fd, 0, SEEK_END);
	ledger = mmap(NULL, *size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
	if (ledger == MAP_FAILED)
		abort();
	return ledger;
}

static enum call_result call_service(uint64_t id)
{
	struct zygote_parcel *parcel;
	uint64_t echo;
	int ret;

	if (zygote_parcel_new(&parcel) < 0)
		abort();
	zygote_parcel_put_u64(parcel, id);
	zygote_parcel_put_fd(parcel, LEDGER_FD);
	ret = zygote_registry_call(SERVICE, 1, parcel, parcel, PATIENCE_S / 2 * NSEC_PER_SEC);
	if (ret == 0)
		return !zygote_parcel_get_u64(parcel, &echo) && echo == id ? CALL_ANSWERED :
									     CALL_STRANGE;
	return ret == -ETIMEDOUT || ret == -EREMOTEIO ? CALL_STRANGE : CALL_FAILED;
}

int work(int argc, char **argv)
{
	uint64_t id = strtoull(argv[1], NULL, 10);

	map_ledger(LEDGER_FD, &(size_t){ 0 })->entries[id].runs++;
	return EXIT_CODE_OF(id);
}

int work_and_call(int argc, char **argv)
{
	uint64_t id = strtoull(argv[1], NULL, 10);
	struct entry *entry = &map_ledger(LEDGER_FD, &(size_t){ 0 })->entries[id];

	entry->runs++;
	entry->call = call_service(id);
	return EXIT_CODE_OF(id);
}

int work_badly(int argc, char **argv)
{
	return work(argc, argv) + 1;
}

static int tally(void *data, struct zygote_call *call, struct zygote_parcel *request,
		 struct zygote_parcel *reply)
{
	CLEANUP(close_fd) int fd = -1;
	struct ledger *ledger;
	uint64_t id;
	size_t size;

	if (zygote_parcel_get_u64(request, &id) < 0 || zygote_parcel_take_fd(request, &fd) < 0)
		return -EINVAL;
	ledger = map_ledger(fd, &size);
	ledger->entries[id].servings++;
	munmap(ledger, size);
	return zygote_parcel_put_u64(reply, id);
}

int serve(int argc, char **argv)
{
	struct zygote_handle *object;

	return zygote_object_new(tally, NULL, NULL, NULL, ZYGOTE_ACCEPT_FDS, &object) < 0 ||
	       zygote_registry_add(SERVICE, object) < 0 || zygote_channel_serve() != -ESHUTDOWN;
}
