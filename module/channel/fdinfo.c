// SPDX-License-Identifier: GPL-2.0
/* What /proc/PID/fdinfo shows of a bus and an endpoint. Cookies are addresses, and are left out. */
#include <linux/proc_fs.h>
#include <linux/seq_file.h>

#include "channel.h"

/* Lists are walked under a spinlock. So many of each get a line, and so many of a queue count. */
#define MAX_LINES	1024
#define MAX_COUNTED	8192

static const char * const states[] = {
	[ENDPOINT_INVITED]	= "invited",
	[ENDPOINT_LIVE]		= "live",
	[ENDPOINT_DEAD]		= "dead",
};

static pid_t pid_of(struct seq_file *seq, const struct zygote_endpoint *endpoint)
{
	return pid_nr_ns(endpoint->pid, proc_pid_ns(file_inode(seq->file)->i_sb));
}

static unsigned int length(const struct list_head *list)
{
	const struct list_head *node;
	unsigned int nr = 0;

	for (node = list->next; node != list && nr < MAX_COUNTED; node = node->next)
		nr++;
	return nr;
}

static u32 buffer_used(const struct zygote_endpoint *endpoint)
{
	return endpoint->buffer ? endpoint->buffer->used : 0;
}

static void show_summary(struct seq_file *seq, struct zygote_endpoint *endpoint)
{
	spin_lock(&endpoint->lock);
	seq_printf(seq, "endpoint:\t%llu %s pid=%d objects=%u handles=%u calls=%u serving=%u used=%u\n",
		   endpoint->id, states[endpoint->state], pid_of(seq, endpoint),
		   endpoint->nr_objects, endpoint->handles.nr, endpoint->calls.nr,
		   endpoint->served.nr, buffer_used(endpoint));
	spin_unlock(&endpoint->lock);
}

static void show_received(struct seq_file *seq, const u64 *received)
{
	seq_printf(seq, "received_calls:\t%llu\nreceived_oneways:\t%llu\nreceived_replies:\t%llu\n",
		   received[ZYGOTE_MESSAGE_CALL], received[ZYGOTE_MESSAGE_ONEWAY],
		   received[ZYGOTE_MESSAGE_REPLY]);
}

static void show_traffic(struct seq_file *seq, struct zygote_bus *bus)
{
	struct zygote_traffic sum = {};
	int cpu, type;

	for_each_possible_cpu(cpu) {
		const struct zygote_traffic *part = per_cpu_ptr(bus->traffic, cpu);

		for (type = 0; type < ARRAY_SIZE(sum.received); type++)
			sum.received[type] += READ_ONCE(part->received[type]);
		sum.failed += READ_ONCE(part->failed);
	}
	show_received(seq, sum.received);
	seq_printf(seq, "failed_sends:\t%llu\n", sum.failed);
}

void zygote_bus_show(struct seq_file *seq, struct file *file)
{
	struct zygote_bus *bus = file->private_data;
	struct zygote_endpoint *endpoint;
	unsigned int lines = 0, nr;

	spin_lock(&bus->lock);
	nr = bus->nr_endpoints;
	seq_printf(seq, "endpoints:\t%u\n", nr);
	/* Those that have died, but that a descriptor, a handle or a call still refers to. */
	seq_printf(seq, "remains:\t%u\n", refcount_read(&bus->refs) - 1 - nr);
	seq_printf(seq, "registry:\t%llu\n", bus->registry ? bus->registry->owner->id : 0);
	show_traffic(seq, bus);
	list_for_each_entry(endpoint, &bus->endpoints, node) {
		if (lines++ == MAX_LINES)
			break;
		show_summary(seq, endpoint);
	}
	spin_unlock(&bus->lock);
}

static void show_counters(struct seq_file *seq, const struct zygote_endpoint *endpoint)
{
	const u64 *received = endpoint->nr_received;

	seq_printf(seq, "id:\t%llu\nstate:\t%s\npid:\t%d\n", endpoint->id, states[endpoint->state],
		   pid_of(seq, endpoint));
	seq_printf(seq, "buffer_size:\t%u\nbuffer_used:\t%u\nsenders:\t%u\n",
		   endpoint->buffer ? endpoint->buffer->size : 0, buffer_used(endpoint),
		   endpoint->accounts.nr);
	seq_printf(seq, "objects:\t%u\nhandles:\t%u\n", endpoint->nr_objects, endpoint->handles.nr);
	seq_printf(seq, "queued:\t%u\nheld:\t%u\ncalls:\t%u\nserving:\t%u\n",
		   length(&endpoint->queue), endpoint->held.nr, endpoint->calls.nr,
		   endpoint->served.nr);
	seq_printf(seq, "waiting:\t%u\nthreads_allowed:\t%u\n",
		   length(&endpoint->idle), endpoint->pool.allowance);
	show_received(seq, received);
	seq_printf(seq, "received_notices:\t%llu\nfailed_sends:\t%lld\n",
		   received[ZYGOTE_MESSAGE_RELEASED] + received[ZYGOTE_MESSAGE_DEAD],
		   atomic64_read(&endpoint->nr_failed));
}

static void show_objects(struct seq_file *seq, struct zygote_endpoint *endpoint)
{
	struct zygote_object *object;
	unsigned int lines = 0;

	list_for_each_entry(object, &endpoint->objects, node) {
		if (lines++ == MAX_LINES)
			break;
		seq_printf(seq, "object:\t%llu flags=%#x refs=%u backlog=%u%s\n", object->id,
			   object->flags, refcount_read(&object->refs), object->nr_backlog,
			   object->dead ? " dead" : "");
	}
}

static void show_handles(struct seq_file *seq, struct zygote_endpoint *endpoint)
{
	struct rb_node *node = rb_first(&endpoint->handles.root);
	const struct zygote_handle *handle;
	unsigned int lines;

	for (lines = 0; node && lines < MAX_LINES; lines++, node = rb_next(node)) {
		handle = rb_entry(node, struct zygote_handle, number.node);
		seq_printf(seq, "handle:\t%llu object=%llu owner=%llu acquired=%u lent=%u%s%s\n",
			   handle->number.id, handle->object->id, handle->object->owner->id,
			   handle->acquired, handle->lent, handle->watch ? " watched" : "",
			   zygote_object_is_dead(handle->object) ? " dead" : "");
	}
}

void zygote_endpoint_show(struct seq_file *seq, struct file *file)
{
	struct zygote_endpoint *endpoint = file->private_data;

	spin_lock(&endpoint->lock);
	show_counters(seq, endpoint);
	show_objects(seq, endpoint);
	show_handles(seq, endpoint);
	spin_unlock(&endpoint->lock);
}
