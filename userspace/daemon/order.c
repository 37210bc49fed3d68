// SPDX-License-Identifier: MIT
/* A section grows by being written anew at the spec's end. */
#include "daemon/order.h"

#include <stdarg.h>
#include <sys/resource.h>

#include "daemon/handover.h"
#include "daemon/loop.h"
#include "daemon/variables.h"
#include "lib/spec.h"
#include "lib/template/protocol.h"

/* Give it a new allocation with @from, @room to spare, and a place for one more descriptor. */
static int move(struct order *order, const struct zygote_spec *from, const int *fds, size_t room)
{
	size_t fds_size = ALIGN_UP((order->nr_fds + 1) * sizeof(int), 8);
	int *moved = malloc(fds_size + from->total_size + room);

	if (!moved)
		return -ENOMEM;
	for (size_t i = 0; i < order->nr_fds; i++)
		moved[i] = fds[i];
	order->capacity = from->total_size + room;
	order->spec = memcpy((char *)moved + fds_size, from, from->total_size);
	free(order->fds);
	order->fds = moved;
	return 0;
}

int order_init(struct order *order, const struct zygote_spec *spec, int *fds, size_t nr_fds,
	       size_t room)
{
	*order = (struct order){ .nr_fds = nr_fds };
	if (move(order, spec, fds, room) < 0) {
		order->nr_fds = 0;
		return -ENOMEM;
	}
	while (nr_fds--)
		fds[nr_fds] = -1;
	return 0;
}

void order_close(const struct order *order, int *fd)
{
	loop_close_from(fd, order->is_foreign);
}

void order_clear(struct order *order)
{
	for (size_t i = 0; i < order->nr_fds; i++)
		order_close(order, &order->fds[i]);
	free(order->fds);
	*order = (struct order){ 0 };
}

int order_reserve(struct order *order, size_t room)
{
	if (order->spec->total_size + room <= order->capacity)
		return 0;
	return move(order, order->spec, order->fds, room);
}

/* The section that is last, and only that one, can be added to. */
static void extend(struct zygote_spec *spec, struct zygote_section *section, const void *data,
		   size_t size)
{
	if (!section->size)
		return spec_append(spec, section, data, size);
	if (section->offset + section->size != spec->total_size)
		spec_append(spec, section, (char *)spec + section->offset, section->size);
	memcpy((char *)spec + spec->total_size, data, size);
	section->size += size;
	spec->total_size += size;
}

bool order_has_fd(const struct order *order, int target)
{
	for (size_t i = 0; i < order->nr_fds; i++)
		if (spec_array(order->spec, fds, __s32)[i] == target)
			return true;
	return false;
}

int order_add_fd(struct order *order, int target, int fd)
{
	size_t spare = order->capacity - order->spec->total_size;
	size_t room = spec_room(order->spec->fds.size + sizeof(target));

	if (order->nr_fds == ZYGOTE_MAX_FDS)
		return -E2BIG;
	if (move(order, order->spec, order->fds, spare + room) < 0)
		return -ENOMEM;
	extend(order->spec, &order->spec->fds, &target, sizeof(target));
	order->fds[order->nr_fds++] = fd;
	return 0;
}

/* Beside those that a template keeps, where few programs have one. */
int order_add_own_fd(struct order *order, int fd)
{
	int target = TEMPLATE_REPORT_FD + 1, ret;

	while (target == TEMPLATE_CONTROL_FD || order_has_fd(order, target))
		target++;
	ret = order_add_fd(order, target, fd);
	if (ret < 0)
		close(fd);
	return ret ?: target;
}

int order_take_fd(struct order *order, int target)
{
	__s32 *targets = (__s32 *)spec_array(order->spec, fds, __s32);

	for (size_t i = 0; i < order->nr_fds; i++) {
		int fd = order->fds[i];

		if (targets[i] != target)
			continue;
		order->nr_fds--;
		order->fds[i] = order->fds[order->nr_fds];
		targets[i] = targets[order->nr_fds];
		order->spec->fds.size -= sizeof(*targets);
		if (!order->nr_fds)
			order->spec->fds.offset = 0;
		return fd;
	}
	return -1;
}

int order_add_rlimit(struct order *order, const struct zygote_rlimit *limit)
{
	if (spec_count(order->spec, rlimits, struct zygote_rlimit) >= RLIM_NLIMITS)
		return -E2BIG;
	if (order_reserve(order, spec_room(order->spec->rlimits.size + sizeof(*limit))) < 0)
		return -ENOMEM;
	extend(order->spec, &order->spec->rlimits, limit, sizeof(*limit));
	return 0;
}

int order_add_note(struct order *order, const char *format, ...)
{
	CLEANUP(free_pointer) char *note = NULL;
	va_list args;
	int length;

	va_start(args, format);
	length = vasprintf(&note, format, args);
	va_end(args);
	if (length < 0 || order_reserve(order, spec_room(order->spec->notes.size + length + 1)) < 0)
		return -ENOMEM;
	extend(order->spec, &order->spec->notes, note, length + 1);
	return 0;
}

int order_add_env(struct order *order, const struct strings *defaults)
{
	struct strings own = { (char *)spec_array(order->spec, env, char), order->spec->env.size };
	struct strings missing;
	int ret = variables_missing(&own, defaults, &missing);

	if (missing.size)
		ret = order_reserve(order, spec_room(own.size + missing.size));
	if (missing.size && ret == 0)
		extend(order->spec, &order->spec->env, missing.data, missing.size);
	free(missing.data);
	return ret;
}

int order_prepend_args(struct order *order, const struct strings *words)
{
	struct zygote_section args = order->spec->args;

	if (!words->size)
		return 0;
	if (order_reserve(order, spec_room(words->size + args.size)) < 0)
		return -ENOMEM;
	spec_append(order->spec, &order->spec->args, words->data, words->size);
	extend(order->spec, &order->spec->args, (char *)order->spec + args.offset, args.size);
	return 0;
}

static void save(const struct field *field, const void *member)
{
	const struct order *order = member;
	size_t begun;

	if (!order->spec)
		return;
	begun = image_begin(field->name);
	image_put("spec", order->spec, order->spec->total_size);
	for (size_t i = 0; i < order->nr_fds; i++)
		image_put_fd("fd", order->fds[i]);
	image_put_number("is_foreign", order->is_foreign);
	image_end(begun);
}

static void load(const struct field *field, void *member, const struct item *record)
{
	struct item item = image_need(record, "spec");
	const struct zygote_spec *spec = (const void *)item.value;
	struct order *order = member;
	int fds[ZYGOTE_MAX_FDS];
	size_t nr_fds = 0;

	if (item.size < sizeof(*spec) || spec->size < sizeof(*spec) ||
	    spec->total_size != item.size)
		log_fatal("a queued request has an older form; try again when none waits");
	for_each_item(fd, record, "fd")
		if (nr_fds < ARRAY_SIZE(fds))
			fds[nr_fds++] = image_take_fd(&fd);
	image_fail(order_init(order, spec, fds, nr_fds, 0));
	order->is_foreign = image_need_number(record, "is_foreign");
}

const struct field_type field_order = { save, load };
