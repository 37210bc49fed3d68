// SPDX-License-Identifier: MIT
/*
 * Android's dialect. Its replies have no ids, so a connection has one request at a time, and is not
 * read from the end of that until the answer has gone. Nothing can close it meanwhile, which keeps
 * the request in memory for whatever works on it.
 */
#include <endian.h>
#include <sys/ioctl.h>
#include <sys/param.h>

#include "daemon/android.h"
#include "daemon/android_request.h"
#include "daemon/android_scan.h"
#include "daemon/handover.h"
#include "daemon/peer_log.h"

/* From the first byte of a request to its answer. */
struct exchange {
	struct android_request request;
	struct android_scan scan;
	struct block bytes;
	struct load load;
	bool complete;
	bool failed;
	bool lost_fds;

	/* So small that a Unix stream takes all of it or none. */
	struct {
		uint32_t number;
		char tail[124];
	} answer;
	struct iovec data;
	struct msghdr header;
	struct loop_task redo;
};

struct client {
	struct connection connection;
	char template_name[MAX_TEMPLATE_NAME + 1];
	struct exchange *exchange;
};

static struct client *client_of(const struct connection *connection)
{
	return container_of(connection, struct client, connection);
}

/* The protocol has no place for the cause of a failure. */
static void log_failure(const struct client *client, const char *what, const char *cause)
{
	log_mistake(&client->connection.peer, "template '%s': %s of pid %d, uid %u: %s",
		    client->template_name, what, client->connection.peer.pid,
		    client->connection.peer.uid, cause);
}

static int give_up(const struct client *client, const char *cause)
{
	log_failure(client, "closing the Android connection", cause);
	return -EPROTO;
}

static struct exchange *exchange_new(struct client *client)
{
	struct exchange *exchange = calloc(1, sizeof(*exchange));

	if (!exchange)
		return NULL;
	exchange->request.from.connection = &client->connection;
	exchange->request.template_name = client->template_name;
	for (size_t i = 0; i < ANDROID_NR_FDS; i++)
		exchange->request.fds[i] = -1;
	return exchange;
}

static void drop_descriptors(struct android_request *request)
{
	for (size_t i = 0; i < ANDROID_NR_FDS; i++)
		loop_close_foreign(&request->fds[i]);
}

static void exchange_free(struct exchange *exchange)
{
	struct android_request *request = &exchange->request;
	struct template *child = exchange->failed ? template_find(request->child_name) : NULL;

	/* Its client knows no name by which to stop it. */
	if (child && !child->serving)
		template_remove(child);
	drop_descriptors(request);
	zygote_command_free(request->command);
	free(request->shown.data);
	block_free(&exchange->bytes);
	free(exchange);
}

static int keep(struct exchange *exchange, struct wire_reader *reader, struct complaint *why)
{
	struct android_request *request = &exchange->request;
	struct load load = { .bytes = reader->end - reader->next };

	exchange->lost_fds |= reader->lost_fds;
	for (size_t i = 0; i < reader->nr_fds; i++, request->nr_fds++) {
		if (request->nr_fds >= ANDROID_NR_FDS)
			continue;
		request->fds[request->nr_fds] = take_fd(&reader->fds[i]);
		load.fds++;
	}
	if (connection_charge(request->from.connection, load, why) < 0)
		return -EDQUOT;
	exchange->load.bytes += load.bytes;
	exchange->load.fds += load.fds;
	if (block_add(&exchange->bytes, reader->next, load.bytes) < 0)
		return complain(why, -ENOMEM, "out of memory");
	return 0;
}

static void carry_out(struct exchange *exchange)
{
	struct android_request *request = &exchange->request;
	struct strings arguments = { exchange->bytes.data + exchange->scan.start,
				     exchange->bytes.size - exchange->scan.start };
	struct complaint why;
	int ret;

	exchange->complete = true;
	for (size_t i = 0; i < arguments.size; i++)
		if (arguments.data[i] == '\n')
			arguments.data[i] = '\0';
	ret = android_parse(request, arguments, &why);
	if (ret == 0 && exchange->lost_fds)
		ret = complain(&why, -EMFILE, "%s", strerror_own(EMFILE));
	if (ret == 0)
		ret = android_perform(request, &why);
	if (ret < 0)
		reply_failed(&request->from,
			     ret == -EPERM ? FAILURE(REFUSED, EPERM) : FAILURE(SYSTEM, -ret), "%s",
			     why.text);
}

/* A receive stops at descriptors, so it may not have got all that has arrived. */
static bool has_unread_bytes(int fd)
{
	int count;

	return ioctl(fd, FIONREAD, &count) == 0 && count > 0;
}

static int read_bytes(struct connection *connection, struct wire_reader *reader)
{
	struct client *client = client_of(connection);
	struct exchange *exchange = client->exchange ?: exchange_new(client);
	enum android_verdict verdict;
	struct complaint why;

	client->exchange = exchange;
	if (!exchange)
		return give_up(client, "out of memory");
	verdict = android_scan(&exchange->scan, reader->next, reader->end - reader->next);
	if (verdict == ANDROID_COMPLETE && has_unread_bytes(connection->fd))
		verdict = ANDROID_TRAILING_BYTES;
	if (verdict > ANDROID_COMPLETE) {
		exchange->failed = true;
		return give_up(client, android_verdict_text(verdict));
	}
	if (keep(exchange, reader, &why) < 0) {
		exchange->failed = true;
		return give_up(client, why.text);
	}
	if (verdict != ANDROID_COMPLETE)
		return 0;
	connection->account->requests++;
	carry_out(exchange);
	return 0;
}

static bool has_request(const struct connection *connection)
{
	const struct exchange *exchange = client_of(connection)->exchange;

	return exchange && exchange->complete;
}

static void answer(struct exchange *exchange, int32_t number, const void *tail, size_t size)
{
	exchange->answer.number = htobe32(number);
	memcpy(exchange->answer.tail, tail, size);
	exchange->data = (struct iovec){ &exchange->answer, sizeof(number) + size };
	exchange->header = (struct msghdr){ .msg_iov = &exchange->data, .msg_iovlen = 1 };
}

static void answer_pid(struct exchange *exchange, pid_t pid, bool wrapped)
{
	answer(exchange, pid, &(char){ wrapped }, 1);
}

static void answer_text(struct exchange *exchange, const char *text)
{
	size_t size = MIN(strlen(text), sizeof(exchange->answer.tail));

	answer(exchange, (int32_t)size, text, size);
}

static pid_t pid_of(const char *template_name)
{
	const struct template *template = template_find(template_name);

	return template && template->serving ? template->serving->pid : -1;
}

static void answer_done(struct exchange *exchange, const char *text)
{
	const struct android_request *request = &exchange->request;
	char digits[16];

	switch (request->verb) {
	case ANDROID_CHILD_ZYGOTE:
		return answer_pid(exchange, pid_of(request->child_name), false);
	case ANDROID_ABI_LIST:
		return answer_text(exchange, text);
	case ANDROID_GET_PID:
		snprintf(digits, sizeof(digits), "%d", pid_of(request->template_name));
		return answer_text(exchange, digits);
	default:
		return answer(exchange, request->verb == ANDROID_PRELOAD && !request->preloads_now,
			      "", 0);
	}
}

static int add_answer(struct connection *connection, const struct wire_message *message)
{
	struct client *client = client_of(connection);
	struct exchange *exchange = client->exchange;
	/* A job leaves its connection only after it has told of its start. */
	const struct job *job = list_first(&connection->jobs, struct job, by_connection);

	/* The client may wait for the end of its pipes before it reads the answer. */
	drop_descriptors(&exchange->request);
	if (message->type == WIRE_STARTED) {
		answer_pid(exchange, job->pid, job->wrapped);
	} else if (message->type == WIRE_DONE) {
		answer_done(exchange, message->tail);
	} else {
		/* A refusal is in the log already. */
		if (((const struct wire_failed *)message->head)->failure != ZYGOTE_FAILURE_REFUSED)
			log_failure(client, "refusing the Android request", message->tail);
		exchange->failed = true;
		answer(exchange, -1, "", exchange->request.verb <= ANDROID_CHILD_ZYGOTE);
	}
	return 0;
}

static struct msghdr *peek_answer(struct connection *connection)
{
	struct exchange *exchange = client_of(connection)->exchange;

	return exchange && exchange->data.iov_len ? &exchange->header : NULL;
}

static void pop_answer(struct connection *connection)
{
	struct client *client = client_of(connection);

	connection_uncharge(connection, client->exchange->load);
	exchange_free(client->exchange);
	client->exchange = NULL;
}

static void release(struct connection *connection)
{
	struct client *client = client_of(connection);
	struct exchange *exchange = client->exchange;

	if (exchange && !exchange->complete && !exchange->failed)
		give_up(client, android_verdict_text(ANDROID_NEEDS_MORE));
	if (exchange)
		exchange_free(exchange);
	free(client);
}

/* Of the request, only what its answer needs. */
static const struct field exchange_fields[] = {
	FIELD(number, struct exchange, scan.size),
	FIELD(number, struct exchange, scan.start),
	FIELD(number, struct exchange, scan.count),
	FIELD(number, struct exchange, scan.nr_ended),
	FIELD(number, struct exchange, complete),
	FIELD(number, struct exchange, failed),
	FIELD(number, struct exchange, lost_fds),
	FIELD(number, struct exchange, data.iov_len),
	FIELD(number, struct exchange, request.nr_fds),
	FIELD(number, struct exchange, request.verb),
	FIELD(number, struct exchange, request.preloads_now),
	FIELD(chars, struct exchange, request.child_name),
	FIELD(fd, struct exchange, request.fds[0]),
	FIELD(fd, struct exchange, request.fds[1]),
	FIELD(fd, struct exchange, request.fds[2]),
	FIELD_RECORD(load_fields, struct exchange, load),
	FIELD(bytes, struct exchange, answer),
	{ 0 },
};

static const struct field client_fields[] = {
	FIELD(chars, struct client, template_name),
	{ 0 },
};

static void save(const struct connection *connection)
{
	const struct exchange *exchange = client_of(connection)->exchange;
	size_t begun;

	image_put_fields(client_fields, client_of(connection));
	if (!exchange)
		return;
	begun = image_begin("exchange");
	image_put_fields(exchange_fields, exchange);
	image_put("bytes", exchange->bytes.data, exchange->bytes.size);
	image_put_number("looks_up", exchange->request.lookup.receiver.op.busy);
	image_end(begun);
}

static const struct dialect android = {
	.read = read_bytes,
	.is_full = has_request,
	.add_reply = add_answer,
	.peek_reply = peek_answer,
	.pop_reply = pop_answer,
	.release = release,
	.save = save,
};

void android_connection_open(int fd, const char *template_name)
{
	struct client *client = calloc(1, sizeof(*client));

	if (client)
		snprintf(client->template_name, sizeof(client->template_name), "%s", template_name);
	connection_begin(client ? &client->connection : NULL, fd, ENTRANCE_ANDROID, &android);
}

/* Until its directory is found, a request has had no effect. */
static void redo(struct loop_task *task)
{
	struct exchange *exchange = container_of(task, struct exchange, redo);

	if (!exchange->request.nr_fds)
		drop_descriptors(&exchange->request);
	carry_out(exchange);
}

static void load_exchange(const struct item *record, struct client *client)
{
	struct exchange *exchange = image_must(exchange_new(client));
	struct item bytes = image_need(record, "bytes");

	client->exchange = exchange;
	image_get_fields(record, exchange_fields, exchange);
	image_fail(block_add(&exchange->bytes, bytes.value, bytes.size));
	connection_hold(&client->connection, exchange->load);
	exchange->data.iov_base = &exchange->answer;
	exchange->header = (struct msghdr){ .msg_iov = &exchange->data, .msg_iovlen = 1 };
	task_init(&exchange->redo, redo);
	if (image_need_number(record, "looks_up"))
		task_queue(&exchange->redo);
}

void android_connection_load(const struct item *record)
{
	struct client *client = image_must(calloc(1, sizeof(*client)));

	connection_load_as(record, &client->connection, &android);
	image_get_fields(record, client_fields, client);
	for_each_item(exchange, record, "exchange")
		load_exchange(&exchange, client);
}
