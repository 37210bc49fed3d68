// SPDX-License-Identifier: GPL-2.0
/*
 * latency REQUEST_BYTES REPLY_BYTES [TIMEOUT_MS]: the time of a round trip between two
 * processes, with no library. Under scripts/vm --icount a nanosecond is an instruction.
 */
#include <time.h>

#include "peer.h"

#define ROUNDS 2001
#define LARGEST (1 << 20)

static char data[LARGEST];

static void serve(int fd, uint32_t size)
{
	struct peer server = peer_of(fd, 4 * LARGEST);
	struct zygote_transact arg = { .receive = ZYGOTE_RECEIVE_ANY };

	must(object_new(&server, ZYGOTE_OBJECT_REGISTRY, 0) > 0);
	while (!transact(&server, &arg)) {
		arg.send = REPLY(.call = arg.message.call, BYTES(data, size));
		arg.free = arg.message.id;
	}
}

static uint64_t now(void)
{
	struct timespec time;

	clock_gettime(CLOCK_MONOTONIC, &time);
	return time.tv_sec * 1000 * MS + time.tv_nsec;
}

static int compare(const void *a, const void *b)
{
	return (*(const uint64_t *)a > *(const uint64_t *)b) -
	       (*(const uint64_t *)a < *(const uint64_t *)b);
}

int main(int argc, char **argv)
{
	struct zygote_transact arg = { .receive = ZYGOTE_RECEIVE_REPLY };
	int bus = bus_new(), fd = invite(bus, ZYGOTE_INVITE_REGISTRY);
	uint64_t times[ROUNDS], request, reply, sum = 0;
	struct peer client;

	must(argc >= 3);
	request = strtoul(argv[1], NULL, 0);
	reply = strtoul(argv[2], NULL, 0);
	must(request <= LARGEST && reply <= LARGEST);
	memset(data, 1, sizeof(data));
	if (!fork_child()) {
		serve(fd, reply);
		return 0;
	}

	client = peer_of(invite(bus, 0), 4 * LARGEST);
	must(eventually(counter(bus, "registry")));
	arg.send = CALL(BYTES(data, request));
	arg.send.timeout_ns = argc > 3 ? strtoul(argv[3], NULL, 0) * MS : 0;
	for (int i = 0; i < ROUNDS; i++) {
		times[i] = now();
		must(!transact(&client, &arg) && arg.message.payload_size == reply);
		times[i] = now() - times[i];
		sum += times[i];
		arg.free = arg.message.id;
	}
	qsort(times, ROUNDS, sizeof(*times), compare);
	printf("%lu bytes there, %lu back: median %lu ns, mean %lu\n", request, reply,
	       times[ROUNDS / 2], sum / ROUNDS);
	return 0;
}
