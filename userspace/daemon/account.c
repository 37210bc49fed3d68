// SPDX-License-Identifier: MIT
#include "daemon/account.h"

#include <sys/param.h>

#include "daemon/policy.h"

#define NR_BUCKETS 127
#define MAX_USER_FDS 4096
#define LAUNCH_BURST 64
#define LAUNCHES_PER_SECOND 1
/* A job that its spawn rate would keep waiting for longer is refused. */
#define MAX_DELAY_NS (10 * NSEC_PER_SEC)

static struct list buckets[NR_BUCKETS];
static size_t nr_accounts;

static struct list *bucket_of(uid_t uid)
{
	struct list *bucket = &buckets[uid % NR_BUCKETS];

	if (!bucket->next)
		list_init(bucket);
	return bucket;
}

/* It stays until its rates have recovered, or to connect anew would be a way round that. */
static void review(struct account *account)
{
	uint64_t rested_ns = MAX(account->rested_ns, account->launches.full_ns), now;

	if (account->connections || account->members || account->children)
		return;
	now = now_ns();
	if (rested_ns > now)
		return timer_start(&account->expiry, rested_ns - now);
	timer_stop(&account->expiry);
	timer_stop(&account->next_turn);
	list_remove(&account->link);
	nr_accounts--;
	free(account);
}

static void expire(struct loop_timer *timer)
{
	review(container_of(timer, struct account, expiry));
}

static struct account *account_of(uid_t uid)
{
	struct account *account;

	list_for_each(account, bucket_of(uid), link)
		if (account->uid == uid)
			return account;
	account = malloc(sizeof(*account));
	if (!account)
		return NULL;
	*account = (struct account){ .uid = uid };
	list_init(&account->readers);
	timer_init(&account->expiry, expire);
	timer_init(&account->next_turn, NULL);
	list_append(bucket_of(uid), &account->link);
	nr_accounts++;
	return account;
}

static int exceeded(const struct peer *peer, const struct rule *rule, const char *key,
		    const char *value, struct complaint *why)
{
	if (rule)
		return complain(why, -EDQUOT, "uid %u is at its quota: policy '%s' has %s = %s",
				peer->uid, rule->name, key, value);
	return complain(why, -EDQUOT,
			"uid %u is at its quota: %s = %s, unless a policy of its own sets another",
			peer->uid, key, value);
}

int quota_check(const struct peer *peer, enum quota_kind kind, uint64_t used, struct complaint *why)
{
	char value[24];

	if (used < peer->quota.most[kind])
		return 0;
	snprintf(value, sizeof(value), "%ju", (uintmax_t)peer->quota.most[kind]);
	return exceeded(peer, peer->quota.most_from[kind], quota_keys[kind], value, why);
}

int account_open(const struct peer *peer, struct account **out, struct complaint *why)
{
	struct account *account = account_of(peer->uid);

	if (!account)
		return complain(why, -ENOMEM, "the daemon is out of memory");
	if (quota_check(peer, QUOTA_CONNECTIONS, account->connections, why) < 0)
		return -EDQUOT;
	account->connections++;
	*out = account;
	return 0;
}

void account_close(struct account *account)
{
	account->connections--;
	review(account);
}

int account_add_member(struct account *account, const struct peer *peer, struct complaint *why)
{
	int ret = quota_check(peer, QUOTA_CONNECTIONS, account->members, why);

	account->members += ret == 0;
	return ret;
}

void account_remove_member(struct account *account)
{
	account->members--;
	review(account);
}

/* A token bucket that can be overdrawn: whoever does so waits until the debt is paid. */
static int keep_pace(struct account *account, const struct peer *peer, uint64_t *delay_ns,
		     struct complaint *why)
{
	struct pace pace = peer->quota.pace;
	uint64_t now = now_ns();
	uint64_t rested_ns = MAX(account->rested_ns, now) + pace.period_ns / pace.count;
	char value[64];

	*delay_ns = MAX(rested_ns - now, pace.period_ns) - pace.period_ns;
	if (*delay_ns <= MAX_DELAY_NS) {
		account->rested_ns = rested_ns;
		return 0;
	}
	snprintf(value, sizeof(value), "%ju/%gs", (uintmax_t)pace.count,
		 (double)pace.period_ns / NSEC_PER_SEC);
	return exceeded(peer, peer->quota.pace_from, "spawn-rate", value, why);
}

int account_add_child(struct account *account, const struct peer *peer, uint64_t *delay_ns,
		      struct complaint *why)
{
	*delay_ns = 0;
	if (quota_check(peer, QUOTA_CHILDREN, account->children, why) < 0 ||
	    (peer->quota.pace.count && keep_pace(account, peer, delay_ns, why) < 0))
		return -EDQUOT;
	account->children++;
	return 0;
}

void account_remove_child(struct account *account)
{
	account->children--;
	review(account);
}

int account_launch(struct account *account, const struct peer *peer, struct complaint *why)
{
	if (policy_is_own(peer) ||
	    rate_take(&account->launches, now_ns(), LAUNCH_BURST, LAUNCHES_PER_SECOND))
		return 0;
	return complain(
		why, -EDQUOT,
		"uid %u is at its quota: %d starts and reloads at once, and then %d a second",
		peer->uid, LAUNCH_BURST, LAUNCHES_PER_SECOND);
}

int account_check_room(const struct account *account, const struct peer *peer, size_t bytes,
		       size_t fds, struct complaint *why)
{
	if (fds && account->fds + fds > MAX_USER_FDS && !policy_is_own(peer))
		return complain(why, -EDQUOT,
				"uid %u is at its quota: %d descriptors in requests and replies",
				peer->uid, MAX_USER_FDS);
	return quota_check(peer, QUOTA_BYTES, account->bytes + bytes, why);
}

static void reset_rate(struct account *account, void *data)
{
	account->rested_ns = 0;
	review(account);
}

void accounts_reset_rates(void)
{
	accounts_visit(reset_rate, NULL);
}

size_t accounts_count(void)
{
	return nr_accounts;
}

void accounts_visit(void (*visit)(struct account *account, void *data), void *data)
{
	struct account *account;

	for (uid_t i = 0; i < NR_BUCKETS; i++)
		list_for_each(account, bucket_of(i), link)
			visit(account, data);
}
