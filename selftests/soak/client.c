// SPDX-License-Identifier: GPL-2.0
/* A client. It speaks the wire format itself, since libzygote would pass over a second answer. */
#include <fcntl.h>
#include <inttypes.h>
#include <poll.h>
#include <sys/wait.h>

#include "selftests/lib/raw.h"
#include "soak.h"

#define WINDOW 6
/* The id of the last request. Those of the jobs are their numbers plus one. */
#define FAREWELL UINT64_MAX

/* In the first jobs, which are calm. */
enum sabotage {
	SENT_TWICE = 2,
	NOT_SENT = 4,
	WRONG_STATUS = 8,
};

static struct raw *raw;
static unsigned int nr_open;

bool job_calls(uint64_t id)
{
	return soak.has_channel && id % 3 == 2 && !job_is_misdirected(id);
}

bool job_is_misdirected(uint64_t id)
{
	return id % 101 == 100;
}

static uint32_t flags_of(uint64_t id)
{
	return (id % 15 == 0 ? ZYGOTE_JOB_DETACH : 0) | (id % 7 == 0 ? ZYGOTE_JOB_PIDFD : 0);
}

static void ask(uint64_t id, const char *entry)
{
	const char *name = job_is_misdirected(id) ? "none" : id % 11 ? "pooled" : "bare";
	struct wire_spawn head = { .size = sizeof(head), .flags = flags_of(id) };
	uint64_t room[64];
	struct zygote_spec *spec = (void *)room;
	int fd = MUST(dup(soak.ledger_fd));
	char number[24];

	snprintf(head.template_name, sizeof(head.template_name), "%s", name);
	spec_init(spec);
	spec_append(spec, &spec->fds, &(__s32){ LEDGER_FD }, sizeof(__s32));
	spec_append(spec, &spec->args, number, sprintf(number, "%" PRIu64, id) + 1);
	spec_append(spec, &spec->entry, entry, strlen(entry) + 1);
	MUST(wire_queue_add(&raw->queue,
			    &(struct wire_message){ WIRE_SPAWN, id + 1, &head, sizeof(head), spec,
						    spec->total_size, &fd, 1 }));
	nr_open++;
}

static void ask_for(uint64_t id)
{
	const char *entry = job_calls(id) ? "work_and_call" : "work";

	if (soak.sabotage && id == NOT_SENT)
		return;
	if (soak.sabotage && id == SENT_TWICE)
		ask(id, entry);
	ask(id, soak.sabotage && id == WRONG_STATUS ? "work_badly" : entry);
}

static enum fate fate_of(const struct reply *reply)
{
	int status = reply->exited.status;

	if (reply->type == WIRE_STARTED)
		return flags_of(reply->id - 1) & ZYGOTE_JOB_DETACH ? FATE_DETACHED : FATE_UNKNOWN;
	if (reply->type == WIRE_FAILED && *reply->text)
		return FATE_REFUSED;
	if (reply->type == WIRE_EXITED && status == W_EXITCODE(EXIT_CODE_OF(reply->id - 1), 0))
		return FATE_EXITED;
	if (reply->type == WIRE_EXITED && status == SIGKILL)
		return FATE_KILLED;
	fprintf(stderr, "# job %" PRIu64 ": reply %#x, status %#x\n", reply->id - 1, reply->type,
		status);
	return FATE_STRANGE;
}

/* False after the farewell's. */
static bool take_reply(unsigned int index)
{
	struct reply reply = raw_reply(raw);
	struct entry *entry;
	enum fate fate;

	if (reply.id == FAREWELL)
		return false;
	if (!reply.id || reply.id > soak.ledger->next[index] ||
	    (reply.id - 1) % NR_CLIENTS != index)
		die("client %u got reply %#x to request %" PRIu64 ": %s", index, reply.type,
		    reply.id, reply.text);
	entry = &soak.ledger->entries[reply.id - 1];
	entry->starts += reply.type == WIRE_STARTED;
	fate = fate_of(&reply);
	if (fate == FATE_REFUSED && entry->is_calm && !job_is_misdirected(reply.id - 1))
		fprintf(stderr, "# job %" PRIu64 ": %s\n", reply.id - 1, reply.text);
	free((char *)reply.text);
	if (fate == FATE_UNKNOWN)
		return true;
	entry->fate = fate;
	atomic_signal_fence(memory_order_seq_cst);
	entry->answers++;
	nr_open -= nr_open > 0;
	return true;
}

void client_run(unsigned int index, uint64_t end)
{
	struct timeval patience = { .tv_sec = PATIENCE_S };
	atomic_ulong *next = &soak.ledger->next[index];

	raw = raw_connect(&soak.zygoted);
	/* A request that is never answered ends the client, and so the soak. */
	MUST(setsockopt(raw->socket, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof(patience)));
	while (*next < end || nr_open) {
		if (*next < end && *next < soak.ledger->gate && nr_open < WINDOW)
			ask_for(atomic_fetch_add(next, NR_CLIENTS));
		else if (nr_open)
			take_reply(index);
		else
			usleep(1000);
	}
	/* An answer too many would come before this one's. */
	MUST(wire_queue_add(&raw->queue,
			    &(struct wire_message){ .type = WIRE_LIST, .id = FAREWELL }));
	while (take_reply(index))
		continue;
	_exit(0);
}
