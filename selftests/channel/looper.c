// SPDX-License-Identifier: GPL-2.0
#include "selftests/channel/common.h"

#include <poll.h>

#define NR_POSTERS 4
#define NR_POSTS 5000

static struct zygote_looper *looper;
static struct zygote_source *sources[2];
static char trace[64];

static void note(void *text)
{
	strncat(trace, text, sizeof(trace) - strlen(trace) - 1);
}

static void quit(void *unused)
{
	zygote_looper_quit(looper);
}

TEST(posts_run_in_order_before_a_quit_and_it_can_run_again)
{
	OK(zygote_looper_new(&looper));
	OK(zygote_looper_post(looper, note, "a"));
	OK(zygote_looper_post(looper, note, "b"));
	zygote_looper_quit(looper);
	ASSERT_EQ(0, zygote_looper_run(looper));
	EXPECT_STREQ("ab", trace);
	OK(zygote_looper_add_timer(looper, 1, 0, note, "c", NULL));
	OK(zygote_looper_add_timer(looper, NSEC_PER_MSEC, 0, quit, NULL, NULL));
	ASSERT_EQ(0, zygote_looper_run(looper));
	OK(zygote_looper_post(looper, note, "dropped"));
	zygote_looper_free(looper);
	EXPECT_STREQ("abc", trace);
}

static uintptr_t expected[NR_POSTERS], received;

static void check_post(void *data)
{
	uintptr_t number = (uintptr_t)data;

	if (gettid() != getpid() || expected[number / NR_POSTS]++ != number % NR_POSTS)
		die("post %zu ran out of order, or on another thread", (size_t)number);
	if (++received == NR_POSTERS * NR_POSTS)
		zygote_looper_quit(looper);
}

static void *post_many(void *first)
{
	for (uintptr_t i = 0; i < NR_POSTS; i++)
		OK(zygote_looper_post(looper, check_post, (void *)((uintptr_t)first + i)));
	return NULL;
}

TEST(posts_of_many_threads_all_run_on_the_loopers)
{
	pthread_t threads[NR_POSTERS];

	OK(zygote_looper_new(&looper));
	for (uintptr_t i = 0; i < NR_POSTERS; i++)
		threads[i] = start_thread(post_many, (void *)(i * NR_POSTS));
	ASSERT_EQ(0, zygote_looper_run(looper));
	for (int i = 0; i < NR_POSTERS; i++) {
		pthread_join(threads[i], NULL);
		EXPECT_EQ(NR_POSTS, expected[i]);
	}
}

TEST(timers_run_in_order_and_never_early)
{
	uint64_t start = now_ns();

	OK(zygote_looper_new(&looper));
	OK(zygote_looper_add_timer(looper, UINT64_MAX, 0, note, "never", NULL));
	OK(zygote_looper_add_timer(looper, 0, 0, note, "a", &sources[0]));
	OK(zygote_looper_add_timer(looper, 0, 0, note, "freed", &sources[1]));
	OK(zygote_looper_add_timer(looper, 0, 0, note, "b", NULL));
	OK(zygote_looper_add_timer(looper, 20 * NSEC_PER_MSEC, 0, quit, NULL, NULL));
	zygote_source_free(sources[1]);
	ASSERT_EQ(0, zygote_looper_run(looper));
	EXPECT_GE(now_ns() - start, 20 * NSEC_PER_MSEC);
	EXPECT_STREQ("ab", trace);
	zygote_source_free(sources[0]);
	zygote_looper_free(looper);
}

static void tick(void *unused)
{
	note("t");
	if (strlen(trace) < 3)
		return;
	zygote_source_free(sources[0]);
	OK(zygote_looper_add_timer(looper, 5 * NSEC_PER_MSEC, 0, quit, NULL, NULL));
}

TEST(timer_repeats_until_it_frees_itself)
{
	OK(zygote_looper_new(&looper));
	OK(zygote_looper_add_timer(looper, 0, NSEC_PER_MSEC, tick, NULL, &sources[0]));
	ASSERT_EQ(0, zygote_looper_run(looper));
	EXPECT_STREQ("ttt", trace);
}

static void again(void *unused)
{
	OK(zygote_looper_add_timer(looper, 0, 0, again, NULL, NULL));
}

static void repost(void *unused)
{
	OK(zygote_looper_post(looper, repost, NULL));
}

static void read_byte(void *unused, int fd, int revents)
{
	char byte[2] = "";

	if (revents & POLLIN)
		MUST(read(fd, byte, 1));
	else
		zygote_looper_quit(looper);
	note(*byte ? byte : ".");
}

TEST(descriptor_is_served_to_its_end_beside_endless_work)
{
	int ends[2];

	MUST(pipe(ends));
	MUST(write(ends[1], "xyz", 3));
	close(ends[1]);
	OK(zygote_looper_new(&looper));
	again(NULL);
	repost(NULL);
	EXPECT_EQ(-EBADF,
		  zygote_looper_add_fd(looper, ends[1] + 50, POLLIN, read_byte, NULL, NULL));
	OK(zygote_looper_add_fd(looper, ends[0], POLLIN, read_byte, NULL, NULL));
	ASSERT_EQ(0, zygote_looper_run(looper));
	EXPECT_STREQ("xyz.", trace);
}

TEST(quit_from_a_callback_ends_the_run_in_that_turn)
{
	int ends[2];

	MUST(pipe(ends));
	close(ends[1]);
	OK(zygote_looper_new(&looper));
	OK(zygote_looper_add_fd(looper, ends[0], POLLIN, read_byte, NULL, NULL));
	ASSERT_EQ(0, zygote_looper_run(looper));
	EXPECT_STREQ(".", trace);
}

static void free_both(void *unused, int fd, int revents)
{
	note(zygote_looper_run(looper) == -EBUSY ? "busy" : "reentered");
	zygote_source_free(sources[0]);
	zygote_source_free(sources[1]);
	zygote_looper_quit(looper);
}

TEST(source_that_is_freed_while_ready_does_not_run)
{
	size_t before;
	int ends[2];

	MUST(pipe(ends));
	before = process_nr_fds(getpid());
	OK(zygote_looper_new(&looper));
	for (int i = 0; i < 2; i++)
		OK(zygote_looper_add_fd(looper, ends[1], POLLOUT, free_both, NULL, &sources[i]));
	ASSERT_EQ(0, zygote_looper_run(looper));
	EXPECT_STREQ("busy", trace);
	zygote_looper_free(looper);
	EXPECT_EQ(before, process_nr_fds(getpid()));
}

TEST_HARNESS_MAIN
