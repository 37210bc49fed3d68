// SPDX-License-Identifier: MIT
/*
 * Calls on the channel, through libzygote's public interface: parcels are built anew for each. The
 * bus is the benchmark's own, and the server is its registry, so no daemon takes part.
 */
#include <fcntl.h>
#include <linux/zygote.h>
#include <sys/ioctl.h>
#include <zygote/channel.h>

#include "bench/call.h"

#define DEVICE "/dev/zygote"
#define CODE 1

static int bus = -1;

static struct {
	struct zygote_handle *server;
	struct zygote_parcel *request, *reply;
	struct zygote_buffer *shared;
} client;

static int make_bus(void)
{
	CLEANUP(close_fd) int device = open(DEVICE, O_RDWR | O_CLOEXEC);
	struct zygote_abi abi = { .size = sizeof(abi) };
	struct zygote_new_bus request = { .size = sizeof(request) };

	if (device < 0)
		return skip("cannot open " DEVICE ": %m");
	if (ioctl(device, ZYGOTE_IOC_ABI, &abi) < 0 || !(abi.features & ZYGOTE_FEATURE_CHANNEL))
		return skip(DEVICE " has no channel");
	bus = ioctl(device, ZYGOTE_IOC_BUS, &request);
	return bus < 0 ? fail(-errno, "cannot make a bus: %m") : 0;
}

/* Without a pool, each side has one thread, as on the other transports. */
static int join_bus(uint32_t flags)
{
	struct zygote_invite invitation = { .size = sizeof(invitation), .flags = flags };
	int endpoint = ioctl(bus, ZYGOTE_IOC_INVITE, &invitation);
	int ret;

	if (endpoint < 0)
		return fail(-errno, "cannot make an endpoint: %m");
	ret = zygote_channel_adopt(endpoint, 0);
	if (ret < 0)
		close(endpoint);
	return ret ?: zygote_pool_set_limit(0);
}

static int handle(void *data, struct zygote_call *call, struct zygote_parcel *request,
		  struct zygote_parcel *reply)
{
	struct conversation *conversation = data;
	const void *message;
	void *room;
	size_t size;
	int ret;

	if (conversation->work->shared)
		ret = zygote_parcel_get_shared(request, &message, &size);
	else
		ret = zygote_parcel_get_bytes(request, &message, &size);
	if (ret == 0)
		ret = zygote_parcel_reserve_bytes(reply, conversation->work->reply_size, &room);
	if (ret == 0)
		ret = answer(conversation, message, size, room);
	return ret < 0 ? zygote_call_fail(call, ret, zygote_error()) : 0;
}

static int serve(void *data, int link)
{
	struct zygote_handle *object;
	int ret = join_bus(ZYGOTE_INVITE_REGISTRY);

	if (ret == 0)
		ret = zygote_object_new(handle, NULL, data, NULL, ZYGOTE_AS_REGISTRY, &object);
	if (ret == 0)
		ret = process_report(link, 0);
	return ret ?: zygote_channel_serve();
}

static int channel_connect(struct conversation *conversation)
{
	int ret = make_bus();

	if (ret == 0)
		ret = process_start(&conversation->server, serve, conversation);
	if (ret == 0)
		ret = join_bus(0) ?: zygote_registry_handle(&client.server);
	if (ret == 0)
		ret = zygote_parcel_new(&client.request) ?: zygote_parcel_new(&client.reply);
	if (ret == 0 && conversation->work->shared)
		ret = zygote_buffer_new(conversation->work->request_size, &client.shared);
	return ret;
}

static int put_request(struct conversation *conversation)
{
	size_t size = conversation->work->request_size;
	void *room;
	int ret;

	zygote_parcel_clear(client.request);
	if (client.shared) {
		write_request(conversation, zygote_buffer_data(client.shared));
		return zygote_parcel_put_shared(client.request, client.shared, 0, size);
	}
	ret = zygote_parcel_reserve_bytes(client.request, size, &room);
	if (ret == 0)
		write_request(conversation, room);
	return ret;
}

static int channel_call(struct conversation *conversation)
{
	const void *reply;
	size_t size;
	int ret = put_request(conversation);

	if (ret == 0)
		ret = zygote_handle_call(client.server, CODE, client.request, client.reply, 0);
	if (ret == 0)
		ret = zygote_parcel_get_bytes(client.reply, &reply, &size);
	return ret ?: check_reply(conversation, reply, size);
}

const struct transport channel_transport = { .connect = channel_connect, .call = channel_call };
