// SPDX-License-Identifier: MIT
#include "daemon/members.h"

#include <poll.h>
#include <search.h>
#include <sys/pidfd.h>

#include "daemon/bus.h"
#include "daemon/peer_log.h"
#include "daemon/system_server.h"
#include "lib/client/block.h"

/* It lasts until its process ends. All of a uid that are outside our pid namespace share one. */
struct member {
	struct system_member told; /* first, so that it compares as one */
	struct peer peer;
	struct account *account;
	uint64_t serial;   /* of the last SYSTEM_JOINING */
	bool is_announced; /* and the server has yet to answer */
	bool has_news;	   /* it has joined again meanwhile */
	struct list waiters;
	struct list link;
	int pidfd;
	struct loop_op end;
};

static struct list members = LIST_INIT(members);
static void *tree; /* of the same */

static struct member *find(pid_t pid, uid_t uid)
{
	struct member **found = tfind(&(struct system_member){ .pid = pid, .uid = uid }, &tree,
				      system_member_compare);

	return found ? *found : NULL;
}

static void tell(enum system_type type, const struct member *member)
{
	system_server_send(&(struct wire_message){ .type = type,
						   .id = member->serial,
						   .head = &member->told,
						   .head_size = sizeof(member->told) });
}

static void announce(struct member *member)
{
	static uint64_t last_serial;

	member->serial = ++last_serial;
	member->is_announced = true;
	member->has_news = false;
	tell(SYSTEM_JOINING, member);
}

static void match(struct member *member)
{
	policy_match(&member->peer);
	member->told.flags = (policy_is_own(&member->peer) ? MEMBER_IS_OWN : 0) |
			     (policy_may_manage(&member->peer) ? MEMBER_MANAGES : 0);
	memcpy(member->told.rules, member->peer.rules, sizeof(member->told.rules));
}

static void fail_waiters(struct member *member, int error, const char *cause)
{
	struct requester waiter;

	while (waiter_take(&member->waiters, &waiter))
		reply_failed(&waiter, FAILURE(SYSTEM, error), "%s", cause);
}

static void left(struct loop_op *op, int result)
{
	struct member *member = container_of(op, struct member, end);

	tell(SYSTEM_LEFT, member);
	fail_waiters(member, ESRCH, "the process that connected is gone");
	tdelete(member, &tree, system_member_compare);
	list_remove(&member->link);
	account_remove_member(member->account);
	peer_clear(&member->peer);
	loop_close(&member->pidfd);
	free(member);
}

static int member_new(const struct connection *from, struct member **out, struct complaint *why)
{
	CLEANUP(free_pointer) struct member *member = calloc(1, sizeof(*member));
	const struct peer *peer = &from->peer;
	CLEANUP(close_fd) int pidfd = peer->pid ? pidfd_open(peer->pid, 0) : -1;

	if (peer->pid && pidfd < 0)
		return complain(why, -errno, "cannot watch the process that connected: %m");
	if (!member)
		return complain(why, -ENOMEM, "the daemon is out of memory");
	member->told = (struct system_member){ .size = sizeof(member->told),
					       .pid = peer->pid,
					       .uid = peer->uid };
	if (!tsearch(member, &tree, system_member_compare))
		return complain(why, -ENOMEM, "the daemon is out of memory");
	if (account_add_member(from->account, peer, why) < 0) {
		tdelete(member, &tree, system_member_compare);
		return -EDQUOT;
	}
	member->account = from->account;
	member->pidfd = take_fd(&pidfd);
	member->end.done = left;
	list_init(&member->waiters);
	list_append(&members, &member->link);
	if (member->pidfd >= 0)
		loop_poll(&member->end, member->pidfd, POLLIN);
	*out = member;
	member = NULL;
	return 0;
}

/* A process that joins again may have other groups or capabilities by now. */
void members_join(const struct requester *from)
{
	const struct peer *peer = &from->connection->peer;
	struct member *member = find(peer->pid, peer->uid);
	struct complaint why;
	int ret = member ? 0 : member_new(from->connection, &member, &why);

	if (ret < 0 || !member)
		return reply_failed(
			from, ret == -EDQUOT ? FAILURE(REFUSED, EDQUOT) : FAILURE(SYSTEM, -ret),
			"%s", why.text);
	ret = peer_copy(&member->peer, peer);
	match(member);
	if (ret < 0)
		return reply_failed(from, FAILURE(SYSTEM, ENOMEM), "the daemon is out of memory");
	waiter_add(&member->waiters, from);
	/* One at a time, or a flood of joins would fill the server's queue and have it killed. */
	member->has_news = true;
	if (system_server_is_serving() && !member->is_announced)
		announce(member);
}

void members_answer_waiters(void)
{
	struct member *member;

	list_for_each(member, &members, link) {
		member->is_announced = false;
		if (!system_server_is_serving())
			fail_waiters(member, EPIPE,
				     "the system server does not start; see the daemon's log");
		else if (!list_empty(&member->waiters))
			announce(member);
	}
}

static void admit(const struct requester *to)
{
	const struct connection *connection = to->connection;
	struct complaint why;
	int endpoint;

	if (account_check_room(connection->account, &connection->peer, 0, 1, &why) < 0)
		return reply_failed(to, FAILURE(REFUSED, EDQUOT), "cannot join: %s", why.text);
	endpoint = bus_invite(0);
	if (endpoint < 0)
		reply_failed(to, FAILURE(SYSTEM, -endpoint), "cannot make an endpoint: %s",
			     strerror(-endpoint));
	else
		reply(to,
		      (struct wire_message){ .type = WIRE_DONE, .fds = &endpoint, .nr_fds = 1 });
}

int members_obey(struct wire_frame *frame)
{
	struct system_member said;
	struct requester waiter;
	struct member *member;

	if (wire_take_head(frame, &said, sizeof(said), true) < 0)
		return -EPROTO;
	if (frame->type == SYSTEM_REFUSED) {
		log_refusal(&(struct peer){ .pid = said.pid, .uid = said.uid },
			    wire_strings(frame) ?: "");
		return 0;
	}
	member = find(said.pid, said.uid);
	if (!member || member->serial != frame->id)
		return 0;
	member->is_announced = false;
	if (member->has_news)
		announce(member);
	while (!member->is_announced && waiter_take(&member->waiters, &waiter))
		admit(&waiter);
	return 0;
}

static int add_marked(struct block *body, char mark, const char *text)
{
	return block_add(body, &mark, 1) ?: block_add_string(body, text);
}

static int add_section(struct block *body, const struct rule *rule)
{
	int ret = add_marked(body, SECTION_MARK, rule->name);
	const char *pattern;

	for (int right = 0; right < NR_SERVICE_RIGHTS; right++) {
		const struct strings *patterns = &rule->patterns[RIGHT_SERVICES + right];

		for_each_string(pattern, patterns->data, patterns->size)
			ret = ret ?: add_marked(body, (char)('0' + right), pattern);
	}
	return ret;
}

/* In one frame, since a member's bits mean nothing beside other sections. */
void members_brief(void)
{
	struct system_policy policy = { .size = sizeof(policy) };
	CLEANUP(block_free) struct block body = { 0 };
	const struct member *member;
	int ret = 0;

	list_for_each(member, &members, link) {
		ret = ret ?: block_add(&body, &member->told, sizeof(member->told));
		policy.nr_members++;
	}
	for (unsigned int i = 0; !ret && policy_section(i); i++)
		ret = add_section(&body, policy_section(i));
	if (ret < 0)
		return system_server_abandon(zygote_error());
	system_server_send(&(struct wire_message){ .type = SYSTEM_POLICY,
						   .head = &policy,
						   .head_size = sizeof(policy),
						   .tail = body.data,
						   .tail_size = body.size });
}

void members_match_policy(void)
{
	struct member *member;

	list_for_each(member, &members, link)
		match(member);
	members_brief();
}
