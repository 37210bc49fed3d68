// SPDX-License-Identifier: MIT
/* The kinds of member that an image can hold. */
#include <sys/param.h>

#include "daemon/image.h"
#include "daemon/limits.h"
#include "daemon/loop.h"
#include "lib/abi.h"

#define FIELD_TYPE(kind) const struct field_type field_##kind = { save_##kind, load_##kind }

static void save_number(const struct field *field, const void *member)
{
	if (field->size == sizeof(uint8_t))
		image_put_number(field->name, *(const uint8_t *)member);
	else if (field->size == sizeof(uint32_t))
		image_put_number(field->name, *(const uint32_t *)member);
	else if (field->size == sizeof(uint64_t))
		image_put_number(field->name, *(const uint64_t *)member);
	else
		image_fail(-EINVAL);
}

static void load_number(const struct field *field, void *member, const struct item *item)
{
	if (field->size == sizeof(uint8_t))
		*(uint8_t *)member = image_number(item);
	else if (field->size == sizeof(uint32_t))
		*(uint32_t *)member = image_number(item);
	else
		*(uint64_t *)member = image_number(item);
}

static void save_bytes(const struct field *field, const void *member)
{
	image_put(field->name, member, field->size);
}

static void load_bytes(const struct field *field, void *member, const struct item *item)
{
	memcpy(member, item->value, MIN(item->size, field->size));
}

static void save_chars(const struct field *field, const void *member)
{
	image_put(field->name, member, strlen(member) + 1);
}

static void load_chars(const struct field *field, void *member, const struct item *item)
{
	snprintf(member, field->size, "%s", image_text(item));
}

static void save_text(const struct field *field, const void *member)
{
	const char *text = *(char *const *)member;

	if (text)
		save_chars(field, text);
}

static void load_text(const struct field *field, void *member, const struct item *item)
{
	*(char **)member = image_must(strdup(image_text(item)));
}

static void *copy_of(const struct item *item)
{
	return memcpy(image_must(malloc(item->size + 1)), item->value, item->size);
}

static void save_strings(const struct field *field, const void *member)
{
	const struct strings *strings = member;

	if (strings->size)
		image_put(field->name, strings->data, strings->size);
}

static void load_strings(const struct field *field, void *member, const struct item *item)
{
	struct strings *strings = member;

	image_text(item);
	free(strings->data);
	*strings = (struct strings){ copy_of(item), item->size };
}

static void save_groups(const struct field *field, const void *member)
{
	gid_t *const *groups = member;

	if (*groups)
		image_put(field->name, *groups, *(const size_t *)(groups + 1) * sizeof(gid_t));
}

static void load_groups(const struct field *field, void *member, const struct item *item)
{
	gid_t **groups = member;

	*groups = copy_of(item);
	*(size_t *)(groups + 1) = item->size / sizeof(gid_t);
}

static void save_fd(const struct field *field, const void *member)
{
	image_put_fd(field->name, *(const int *)member);
}

static void load_fd(const struct field *field, void *member, const struct item *item)
{
	*(int *)member = image_take_fd(item);
}

static void save_id(const struct field *field, const void *member)
{
	image_put_id(field->name, member);
}

static void load_id(const struct field *field, void *member, const struct item *item)
{
	image_take_id(item, member);
}

static void save_ref(const struct field *field, const void *member)
{
	uintptr_t id;

	memcpy(&id, member, sizeof(id));
	image_put_number(field->name, id);
}

static void load_ref(const struct field *field, void *member, const struct item *item)
{
	image_take_ref(item, member);
}

static void save_record(const struct field *field, const void *member)
{
	image_put_record(field->name, field->inner, member);
}

static void load_record(const struct field *field, void *member, const struct item *item)
{
	image_get_fields(item, field->inner, member);
}

static void save_abi(const struct field *field, const void *member)
{
	const struct abi *abi = *(const struct abi *const *)member;

	if (abi)
		save_chars(field, abi->name);
}

static void load_abi(const struct field *field, void *member, const struct item *item)
{
	const struct abi *abi = abi_find(image_text(item));

	if (!abi)
		log_fatal("the saved state has the unknown ABI '%.60s'", item->value);
	*(const struct abi **)member = abi;
}

static void save_limits(const struct field *field, const void *member)
{
	const struct limits *limits = member;
	size_t begun = image_begin(field->name);

	for (enum limit limit = LIMIT_NONE + 1; limit < NR_LIMITS; limit++)
		if (limits->of[limit])
			image_put_number(limit_name(limit), limits->of[limit]);
	image_end(begun);
}

static void load_limits(const struct field *field, void *member, const struct item *record)
{
	for_each_item(item, record, NULL) {
		enum limit limit = limit_find(item.name);

		if (!limit)
			log_fatal("the saved state has the unknown limit '%.60s'", item.name);
		((struct limits *)member)->of[limit] = image_number(&item);
	}
}

static void save_packet(const struct wire_contents *packet, const void *name)
{
	size_t begun = image_begin(name);

	image_put("data", packet->data, packet->size);
	for (size_t i = 0; i < packet->nr_fds; i++)
		image_put_fd("fd", packet->fds[i]);
	image_end(begun);
}

static void save_queue(const struct field *field, const void *member)
{
	wire_queue_visit(member, save_packet, field->name);
}

static void load_queue(const struct field *field, void *member, const struct item *record)
{
	struct item data = image_need(record, "data");
	int fds[WIRE_MAX_FDS];
	struct wire_contents packet = { .data = data.value, .size = data.size, .fds = fds };

	for_each_item(fd, record, "fd")
		if (packet.nr_fds < ARRAY_SIZE(fds))
			fds[packet.nr_fds++] = image_take_fd(&fd);
	image_fail(wire_queue_add_packet(member, &packet));
}

/* The clock is the same after an exec. */
static void save_timer(const struct field *field, const void *member)
{
	const struct loop_timer *timer = member;

	if (timer->link.next && timer_running(timer))
		image_put_number(field->name, timer->due_ns);
}

static void load_timer(const struct field *field, void *member, const struct item *item)
{
	uint64_t now = now_ns();

	timer_start(member, MAX(image_number(item), now) - now);
}

static void save_op(const struct field *field, const void *member)
{
	const struct loop_op *op = member;
	size_t begun;

	if (!op->busy)
		return;
	begun = image_begin(field->name);
	image_put_number("fd", op->fd);
	image_put_number("receives", op->verb == LOOP_RECEIVE);
	image_put_number("events", op->events);
	image_end(begun);
}

static void load_op(const struct field *field, void *member, const struct item *record)
{
	int fd = (int)image_need_number(record, "fd");

	if (image_need_number(record, "receives"))
		loop_receive(container_of(member, struct loop_receiver, op), fd);
	else
		loop_poll(member, fd, (short)image_need_number(record, "events"));
}

FIELD_TYPE(number);
FIELD_TYPE(bytes);
FIELD_TYPE(chars);
FIELD_TYPE(text);
FIELD_TYPE(strings);
FIELD_TYPE(groups);
FIELD_TYPE(fd);
FIELD_TYPE(id);
FIELD_TYPE(ref);
FIELD_TYPE(record);
FIELD_TYPE(abi);
FIELD_TYPE(limits);
FIELD_TYPE(queue);
FIELD_TYPE(timer);
FIELD_TYPE(op);
