// SPDX-License-Identifier: GPL-2.0
/* Limits that take long to reach, and the inner side of some that other programs overstep. */
#include "kselftest_harness.h"
#include "peer.h"

PAIR_FIXTURE(edges);

/* Its caller gives up, and so is not held to the limit on open calls. */
static int64_t leave_unanswered(struct pair *pair)
{
	int64_t id = post(&pair->client, CALL());
	struct zygote_received message = next(&pair->server);

	must(!discard(&pair->server, message.id) && !cancel(&pair->client, 0, id));
	must(next_for(&pair->client, id).error == ECANCELED);
	return message.call;
}

TEST_F_TIMEOUT(edges, unanswered_calls_are_limited, 280)
{
	int64_t served = 0, id;

	for (int i = 0; i < ZYGOTE_MAX_SERVED; i++)
		served = leave_unanswered(&self->pair);
	id = post(CLIENT, CALL());
	EXPECT_TRUE(is_quiet(SERVER));
	EXPECT_EQ(ENOSPC, next_for(CLIENT, id).error);
	EXPECT_EQ(-ECANCELED, post(SERVER, REPLY(.call = served)));
	leave_unanswered(&self->pair);
}

TEST_F(edges, largest_pool_and_smallest_buffer)
{
	int fd = invite(BUS, 0);

	EXPECT_EQ(0, allow_threads(SERVER, ZYGOTE_MAX_THREADS));
	EXPECT_EQ(0, attach(fd, ZYGOTE_MIN_BUFFER));
	close(fd);
}

TEST_HARNESS_MAIN
