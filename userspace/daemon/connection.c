// SPDX-License-Identifier: MIT
#include "daemon/connection.h"

#include <malloc.h>
#include <stdarg.h>
#include <sys/ioctl.h>

#include <linux/sockios.h>

#include "daemon/bus.h"
#include "daemon/handover.h"
#include "daemon/job.h"
#include "daemon/peer_log.h"
#include "daemon/request.h"
#include "daemon/turns.h"

/* Past any of these, the daemon stops reading until the load has fallen. */
#define MAX_REQUESTS 4096
#define MAX_FDS 1024
#define MAX_BYTES (16 << 20)
#define MAX_REPLY_BYTES (1 << 20)
/* One packet can bring far more than that, in spilled frames. */
#define REFUSE_BYTES (64 << 20)
/* And it can ask for thousands of long answers. */
#define REFUSE_UNREAD_BYTES (8 << 20)

/* Connections of all whom no policy matches, together. They are only there to be told so. */
#define MAX_STRANGERS 256

#define MAX_MESSAGE 8192
#define TRIM_DELAY_NS NSEC_PER_SEC

static struct list connections = LIST_INIT(connections);
static unsigned int nr_strangers;

int connection_charge(struct connection *connection, struct load load, struct complaint *why)
{
	struct account *account = connection->account;

	if (account_check_room(account, &connection->peer, load.bytes, load.fds, why) < 0)
		return -EDQUOT;
	if (connection->load.bytes + load.bytes > REFUSE_BYTES)
		return complain(why, -EDQUOT, "over %d MiB of one connection's requests would wait",
				REFUSE_BYTES >> 20);
	connection_hold(connection, load);
	return 0;
}

void connection_hold(struct connection *connection, struct load load)
{
	connection->account->fds += load.fds;
	connection->account->bytes += load.bytes;
	connection->load.requests += load.requests;
	connection->load.fds += load.fds;
	connection->load.bytes += load.bytes;
}

void connection_uncharge(struct connection *connection, struct load load)
{
	connection->account->fds -= load.fds;
	connection->account->bytes -= load.bytes;
	connection->load.requests -= load.requests;
	connection->load.fds -= load.fds;
	connection->load.bytes -= load.bytes;
	task_queue(&connection->upkeep);
}

int connection_check_unread(const struct connection *connection, struct complaint *why)
{
	if (connection->replies.bytes + connection->spilled >= REFUSE_UNREAD_BYTES)
		return complain(why, -EDQUOT, "this connection has left %d MiB of answers unread",
				REFUSE_UNREAD_BYTES >> 20);
	return account_check_room(connection->account, &connection->peer, 0, 0, why);
}

/* A spilled reply takes no room in the socket, and yet holds its memory until it is read. */
static void review_spilled(struct connection *connection)
{
	int unread;

	if (!connection->spilled || connection->replies.first ||
	    ioctl(connection->fd, SIOCOUTQ, &unread) < 0 ||
	    unread >= (int)sizeof(struct wire_header))
		return;
	connection->account->bytes -= connection->spilled;
	connection->spilled = 0;
}

/* The rest is left to upkeep(), so that no caller finds a job or a waiter gone from under it. */
static void hang_up(struct connection *connection)
{
	connection->closed = true;
	task_queue(&connection->upkeep);
}

/* What a burst of requests took goes back to the system. */
static void trim_memory(struct loop_timer *timer)
{
	malloc_trim(0);
}

static struct loop_timer trim = { .fire = trim_memory, .link = LIST_INIT(trim.link) };

static void connection_free(struct connection *connection)
{
	struct account *account = connection->account;
	bool is_foreign = !policy_is_own(&connection->peer);
	int fd = connection->fd;

	if (account) {
		account->fds -= connection->load.fds + connection->replies.nr_fds;
		account->bytes -=
			connection->load.bytes + connection->replies.bytes + connection->spilled;
		account_close(account);
	}
	nr_strangers -= connection->is_stranger;
	peer_clear(&connection->peer);
	connection->dialect->release(connection);
	/* Descriptors that wait in it are closed with it. */
	loop_close_from(&fd, is_foreign);
}

static void wind_down(struct connection *connection)
{
	struct job *job;

	while ((job = list_pop(&connection->jobs, struct job, by_connection)))
		job_abandon(job);
	waiters_drop(connection);
	list_remove(&connection->reader);
	loop_cancel(&connection->receiver.op);
	loop_cancel(&connection->sender);
	if (connection->receiver.op.busy || connection->sender.busy)
		return;

	task_cancel(&connection->upkeep);
	list_remove(&connection->link);
	connection_free(connection);
	if (!timer_running(&trim))
		timer_start(&trim, TRIM_DELAY_NS);
}

static bool is_overloaded(const struct connection *connection)
{
	return connection->load.requests >= MAX_REQUESTS || connection->load.fds >= MAX_FDS ||
	       connection->load.bytes >= MAX_BYTES || connection->dialect->is_full(connection);
}

/* At the end of a turn, so that all of its replies leave in one packet. */
static void upkeep(struct loop_task *task)
{
	struct connection *connection = container_of(task, struct connection, upkeep);
	struct msghdr *next;

	if (connection->closed)
		return wind_down(connection);
	if (!connection->sender.busy && (next = connection->dialect->peek_reply(connection)))
		loop_send(&connection->sender, connection->fd, next);
	if (!connection->receiver.op.busy && !is_overloaded(connection))
		turns_receive(connection);
}

static void sent(struct loop_op *op, int result)
{
	struct connection *connection = container_of(op, struct connection, sender);

	if (result < 0)
		return hang_up(connection);
	connection->dialect->pop_reply(connection);
	task_queue(&connection->upkeep);
}

static void reject(struct connection *connection, int error)
{
	struct requester everyone = { .connection = connection };
	const char *cause = error == EPROTONOSUPPORT ? "it speaks another version of the protocol" :
						       strerror(error);

	log_mistake(&connection->peer,
		    "closing the connection of pid %d, uid %u: malformed request: %s",
		    connection->peer.pid, connection->peer.uid, cause);
	reply_failed(&everyone, FAILURE(SYSTEM, error), "the daemon got a malformed request: %s",
		     cause);
}

static int read_frames(struct connection *connection, struct wire_reader *reader)
{
	struct requester from = { .connection = connection };
	struct wire_frame frame = { 0 };
	int ret;

	review_spilled(connection);
	while ((ret = wire_reader_next(reader, &frame)) != 0) {
		from.id = frame.id;
		connection->account->requests++;
		if (ret == -EMFILE || ret == -ENOMEM) {
			reply_failed(&from, FAILURE(SYSTEM, -ret), "%s", strerror_own(-ret));
			continue;
		}
		if (ret == -EDQUOT) {
			reply_failed(&from, FAILURE(REFUSED, EDQUOT),
				     "over %d MiB of one connection's requests came in one packet",
				     REFUSE_BYTES >> 20);
			continue;
		}
		if (ret > 0)
			ret = request_handle(&from, &frame);
		if (ret < 0)
			break;
	}
	if (ret < 0)
		reject(connection, -ret);
	return ret;
}

/*
 * One connection is made to wait well before its peer is refused. Only what it holds itself counts
 * for that, so that it never waits for another.
 */
static bool holds_too_much(const struct connection *connection)
{
	uint64_t quota = connection->peer.quota.most[QUOTA_BYTES];
	size_t unread = connection->replies.bytes;

	return unread >= MAX_REPLY_BYTES || connection->replies.nr_fds >= MAX_FDS ||
	       connection->load.bytes + unread >= quota / 4 ||
	       (unread && connection->account->bytes >= quota);
}

static void count_replies(struct connection *connection, const struct wire_queue *before)
{
	if (!connection->account)
		return;
	connection->account->bytes += connection->replies.bytes - before->bytes;
	connection->account->fds += connection->replies.nr_fds - before->nr_fds;
}

static int add_frame(struct connection *connection, const struct wire_message *message)
{
	size_t size = message->head_size + message->tail_size;
	struct wire_queue before = connection->replies;
	int ret = wire_queue_add(&connection->replies, message);

	count_replies(connection, &before);
	if (ret == 0 && size > WIRE_MAX_INLINE) {
		connection->spilled += size;
		connection->account->bytes += size;
	}
	return ret;
}

static struct msghdr *peek_packet(struct connection *connection)
{
	return wire_queue_peek(&connection->replies);
}

static void pop_packet(struct connection *connection)
{
	struct wire_queue before = connection->replies;

	wire_queue_pop(&connection->replies);
	count_replies(connection, &before);
}

/* This needs no memory. */
static void tell_of_shortage(int fd, int error)
{
	struct wire_failed failed = { .size = sizeof(failed),
				      .failure = ZYGOTE_FAILURE_SYSTEM,
				      .error = error };
	const char *text = strerror_own(error);

	wire_send(fd,
		  &(struct wire_message){ .type = WIRE_FAILED,
					  .head = &failed,
					  .head_size = sizeof(failed),
					  .tail = text,
					  .tail_size = strlen(text) + 1 },
		  MSG_DONTWAIT);
}

static void release_native(struct connection *connection)
{
	/* Last words, if there is room for them. */
	if (wire_queue_flush(&connection->replies, connection->fd) == 0 && connection->shortage)
		tell_of_shortage(connection->fd, connection->shortage);
	wire_queue_clear(&connection->replies);
	free(connection);
}

static const struct dialect native = {
	.read = read_frames,
	.is_full = holds_too_much,
	.add_reply = add_frame,
	.peek_reply = peek_packet,
	.pop_reply = pop_packet,
	.release = release_native,
};

static void received(struct loop_op *op, int size)
{
	struct connection *connection = container_of(op, struct connection, receiver.op);
	int ret = 0;

	if (size <= 0)
		return hang_up(connection);
	/* Every frame can name the same memfd, at no cost to the sender. */
	connection->receiver.reader.max_spilled = REFUSE_BYTES;
	if (!connection->closed)
		ret = connection->dialect->read(connection, &connection->receiver.reader);
	loop_reader_end(&connection->receiver.reader);
	if (ret < 0)
		hang_up(connection);
	task_queue(&connection->upkeep);
}

static void match_policy(struct connection *connection)
{
	policy_match(&connection->peer);
	nr_strangers -= connection->is_stranger;
	/* A job needs no policy to join the bus. */
	connection->is_stranger =
		policy_is_stranger(&connection->peer) &&
		!(connection->entrance == ENTRANCE_BUS && bus_peer_is_job(&connection->peer));
	nr_strangers += connection->is_stranger;
}

static int let_in(struct connection *connection, struct complaint *why)
{
	struct peer *peer = &connection->peer;
	int ret = peer_inspect(peer, connection->fd, why);

	if (ret < 0)
		return ret;
	ret = policy_check_reach(
		peer, connection->entrance == ENTRANCE_ANDROID ? REACH_DAEMON : REACH_BUS, why);
	if (ret < 0)
		return ret;
	match_policy(connection);
	if (connection->is_stranger && nr_strangers > MAX_STRANGERS)
		return policy_check_known(peer, why);
	return account_open(peer, &connection->account, why);
}

static void turn_away(struct connection *connection, int error, const char *cause)
{
	struct requester everyone = { .connection = connection };
	bool is_refusal = error == EPERM || error == EDQUOT;

	/* Only the native dialect can answer what was never asked. */
	connection->closed = connection->dialect != &native;
	if (!is_refusal)
		log_mistake(&connection->peer, "cannot take a connection: %s", cause);
	reply_failed(&everyone, is_refusal ? FAILURE(REFUSED, error) : FAILURE(SYSTEM, error), "%s",
		     cause);
	hang_up(connection);
}

static void enlist(struct connection *connection)
{
	connection->sender.done = sent;
	connection->receiver.op.done = received;
	list_init(&connection->reader);
	list_init(&connection->jobs);
	list_init(&connection->waiters);
	list_append(&connections, &connection->link);
	task_init(&connection->upkeep, upkeep);
	task_queue(&connection->upkeep);
}

void connection_begin(struct connection *connection, int fd, enum entrance entrance,
		      const struct dialect *dialect)
{
	struct complaint why;
	int ret;

	if (!connection) {
		log_line("cannot take a connection: out of memory");
		if (dialect == &native)
			tell_of_shortage(fd, ENOMEM);
		return loop_close_foreign(&fd);
	}
	connection->dialect = dialect;
	connection->entrance = entrance;
	connection->fd = fd;
	ret = peer_init(&connection->peer, fd);
	if (ret < 0) {
		log_line("cannot take a connection: %s", strerror_own(-ret));
		connection->shortage = -ret;
		return connection_free(connection);
	}
	enlist(connection);
	ret = let_in(connection, &why);
	if (ret < 0)
		turn_away(connection, -ret, why.text);
}

void connections_match_policy(void)
{
	struct connection *connection;

	list_for_each(connection, &connections, link) {
		match_policy(connection);
		task_queue(&connection->upkeep);
	}
	accounts_reset_rates();
}

void connection_open(int fd, enum entrance entrance)
{
	connection_begin(calloc(1, sizeof(struct connection)), fd, entrance, &native);
}

bool connections_have_replies(void)
{
	struct connection *connection;

	list_for_each(connection, &connections, link)
		if (connection->dialect->peek_reply(connection))
			return true;
	return false;
}

void reply(const struct requester *to, struct wire_message message)
{
	struct connection *connection = to->connection;

	message.id = to->id;
	if (connection && !connection->closed) {
		int ret = connection->dialect->add_reply(connection, &message);

		if (ret == 0)
			return task_queue(&connection->upkeep);
		/* Better than a client that waits for ever. */
		log_mistake(&connection->peer,
			    "closing the connection of pid %d, uid %u: cannot answer: %s",
			    connection->peer.pid, connection->peer.uid, strerror_own(-ret));
		connection->shortage = -ret;
		hang_up(connection);
	}
	for (size_t i = 0; i < message.nr_fds; i++)
		close(message.fds[i]);
}

void reply_done(const struct requester *to, const char *text)
{
	reply(to, (struct wire_message){
			  .type = WIRE_DONE,
			  .tail = text,
			  .tail_size = text ? strlen(text) + 1 : 0,
		  });
}

void reply_failed(const struct requester *to, struct failure failure, const char *format, ...)
{
	struct wire_failed failed = {
		.size = sizeof(failed),
		.failure = failure.kind,
		.step = failure.step,
		.error = failure.error,
	};
	char text[MAX_MESSAGE];
	va_list args;

	va_start(args, format);
	vsnprintf(text, sizeof(text), format, args);
	va_end(args);
	if (to->connection && failure.kind == ZYGOTE_FAILURE_REFUSED)
		log_refusal(&to->connection->peer, text);
	reply(to, (struct wire_message){
			  .type = WIRE_FAILED,
			  .head = &failed,
			  .head_size = sizeof(failed),
			  .tail = text,
			  .tail_size = strlen(text) + 1,
		  });
}

static const struct field connection_fields[] = {
	FIELD_ID,
	FIELD(number, struct connection, entrance),
	FIELD(fd, struct connection, fd),
	FIELD_RECORD(peer_fields, struct connection, peer),
	FIELD(ref, struct connection, account),
	FIELD(queue, struct connection, replies),
	FIELD(number, struct connection, spilled),
	{ 0 },
};

const struct field requester_fields[] = {
	FIELD(ref, struct requester, connection),
	FIELD(number, struct requester, id),
	{ 0 },
};

const struct field load_fields[] = {
	FIELD(number, struct load, requests),
	FIELD(number, struct load, fds),
	FIELD(number, struct load, bytes),
	{ 0 },
};

void connections_visit(void (*visit)(struct connection *connection, void *data), void *data)
{
	struct connection *connection;

	list_for_each(connection, &connections, link)
		visit(connection, data);
}

static void save_connection(struct connection *connection, void *name)
{
	size_t begun = image_begin(name);

	image_put_fields(connection_fields, connection);
	if (connection->dialect->save)
		connection->dialect->save(connection);
	image_end(begun);
}

void connections_save(const char *name)
{
	connections_visit(save_connection, (void *)name);
}

void connection_load_as(const struct item *record, struct connection *connection,
			const struct dialect *dialect)
{
	connection->dialect = dialect;
	enlist(connection);
	image_get_fields(record, connection_fields, connection);
	count_replies(connection, &(struct wire_queue){ 0 });
	connection->account->bytes += connection->spilled;
	match_policy(connection);
}

void connection_load(const struct item *record)
{
	if (image_need_number(record, "entrance") == ENTRANCE_ANDROID)
		android_connection_load(record);
	else
		connection_load_as(record, image_must(calloc(1, sizeof(struct connection))),
				   &native);
}
