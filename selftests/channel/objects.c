// SPDX-License-Identifier: GPL-2.0
/* The lives of objects, handles, watches and shared buffers. */
#include "selftests/channel/peer.h"

#include <sys/mman.h>

#include "lib/channel/buffer.h"
#include "lib/channel/endpoint.h"
#include "lib/channel/handle.h"

static int tell_thread(void *data, struct zygote_call *call, struct zygote_parcel *request,
		       struct zygote_parcel *reply)
{
	return zygote_parcel_put_u64(reply, gettid());
}

static struct zygote_handle *new_object(zygote_callback_fn release, void *data,
					struct zygote_looper *looper)
{
	struct zygote_handle *handle;

	OK(zygote_object_new(tell_thread, release, data, looper, 0, &handle));
	return handle;
}

TEST(object_is_released_with_the_last_reference_anywhere)
{
	struct zygote_parcel *parcel = new_parcel();
	atomic_int releases = 0, marker = 0;
	struct zygote_handle *object;

	start_peer(0, 0);
	OK(zygote_pool_set_limit(1));
	object = new_object(count_up, &releases, NULL);
	OK(zygote_parcel_put_handle(parcel, object));
	zygote_handle_unref(object);
	OK(zygote_handle_call(peer.handle, KEEP, parcel, parcel, 0));
	object = next_handle(parcel);
	EXPECT_EQ(&releases, zygote_object_data(object));
	zygote_handle_unref(object);
	zygote_parcel_clear(parcel);
	/* Notices come in order, so a release that was due has run before this one. */
	zygote_handle_unref(new_object(count_up, &marker, NULL));
	ASSERT_TRUE(eventually(marker));
	EXPECT_EQ(0, atomic_load(&releases));
	ask(KEEP, NULL);
	EXPECT_TRUE(eventually(releases == 1));
}

TEST(handles_of_one_object_are_one_pointer)
{
	struct zygote_handle *second;

	start_peer(0, 0);
	EXPECT_EQ(peer.handle, next_handle(ask(SELF, NULL)));
	EXPECT_EQ(NULL, zygote_object_data(peer.handle));
	EXPECT_EQ(-EACCES, zygote_object_destroy(peer.handle));
	EXPECT_EQ(-EACCES,
		  zygote_object_new(tell_thread, NULL, NULL, NULL, ZYGOTE_AS_REGISTRY, &second));
	EXPECT_EQ(-EISCONN, zygote_channel_adopt(invite(0), 0));
}

static int refuse_later(void *data, struct zygote_call *call, struct zygote_parcel *request,
			struct zygote_parcel *reply)
{
	struct zygote_call *deferred;

	OK(zygote_call_defer(call, &deferred));
	if (zygote_call_defer(call, &deferred) != -EALREADY ||
	    zygote_call_reply(call, 0, NULL) != -EINVAL)
		die("a call can be answered twice");
	OK(zygote_call_reply(deferred, zygote_call_fail(deferred, -EBUSY, repeat('x', 2000)),
			     NULL));
	return -ENOENT;
}

TEST(deferred_answer_replaces_the_handlers)
{
	struct zygote_handle *object;

	start_peer(0, 0);
	OK(zygote_object_new(refuse_later, NULL, NULL, NULL, 0, &object));
	EXPECT_EQ(-EREMOTEIO, zygote_handle_call(object, 1, NULL, NULL, 0));
	EXPECT_EQ(EBUSY, zygote_remote_errno());
	EXPECT_STREQ(repeat('x', 1024), zygote_error());
}

static struct zygote_watch *own_watch;

static void free_own_watch(void *counter)
{
	zygote_watch_free(own_watch);
	count_up(counter);
}

TEST(each_watch_hears_of_a_death_once_unless_it_was_freed)
{
	atomic_int kept = 0, freed = 0, selfish = 0, late = 0;
	struct zygote_watch *watches[3];

	start_peer(0, 0);
	OK(zygote_handle_watch(peer.handle, count_up, &freed, &watches[0]));
	zygote_watch_free(watches[0]);
	OK(zygote_handle_watch(peer.handle, count_up, &freed, &watches[0]));
	OK(zygote_handle_watch(peer.handle, count_up, &kept, &watches[1]));
	OK(zygote_handle_watch(peer.handle, free_own_watch, &selfish, &own_watch));
	zygote_watch_free(watches[0]);
	kill_child(peer.pid);
	ASSERT_TRUE(eventually(kept && selfish));
	zygote_watch_free(watches[1]);
	ASSERT_EQ(0, zygote_handle_watch(peer.handle, count_up, &late, &watches[2]));
	ASSERT_TRUE(eventually(late));
	EXPECT_EQ(3, kept + selfish + late);
	EXPECT_EQ(0, atomic_load(&freed));
}

/* It returns only once the main thread sleeps, which it does only in zygote_watch_free(). */
static void linger(void *data)
{
	atomic_int *stage = data;

	*stage = 1;
	if (eventually(*stage == 2 && process_state(getpid()) == 'S'))
		*stage = 3;
}

TEST(freeing_a_watch_waits_for_its_callback)
{
	struct zygote_handle *object;
	struct zygote_watch *watch;
	atomic_int stage = 0;

	start_peer(0, 0);
	object = new_object(NULL, NULL, NULL);
	OK(zygote_handle_watch(object, linger, &stage, &watch));
	ASSERT_EQ(0, zygote_object_destroy(object));
	EXPECT_EQ(-EPIPE, zygote_handle_call(object, 1, NULL, NULL, 0));
	ASSERT_TRUE(eventually(stage == 1));
	stage = 2;
	zygote_watch_free(watch);
	EXPECT_EQ(3, atomic_load(&stage));
}

#define NR_CHURNERS 4
#define NR_ROUNDS 60

static atomic_int churn_releases;

static void check_wanted(void *wanted)
{
	if (!*(atomic_bool *)wanted)
		die("a watch ran after it was freed");
}

static void *churn(void *unused)
{
	struct zygote_parcel *parcel = new_parcel();
	static __thread atomic_bool wanted;
	struct zygote_watch *watch;

	for (int i = 0; i < NR_ROUNDS; i++) {
		struct zygote_handle *object = new_object(count_up, &churn_releases, NULL);

		wanted = true;
		OK(zygote_handle_watch(object, check_wanted, &wanted, &watch));
		zygote_parcel_put_handle(parcel, object);
		zygote_parcel_put_u64(parcel, 1);
		OK(zygote_handle_call(peer.handle, BOUNCE, parcel, parcel, 0));
		if (next_u64(parcel) != (uint64_t)gettid())
			die("a nested call went to another thread");
		zygote_parcel_clear(parcel);
		OK(zygote_object_destroy(object));
		zygote_handle_unref(object);
		zygote_watch_free(watch);
		wanted = false;
	}
	return NULL;
}

TEST(threads_make_pass_watch_and_drop_objects_at_once)
{
	pthread_t threads[NR_CHURNERS];

	start_peer(4, 0);
	for (int i = 0; i < NR_CHURNERS; i++)
		threads[i] = start_thread(churn, NULL);
	for (int i = 0; i < NR_CHURNERS; i++)
		pthread_join(threads[i], NULL);
	EXPECT_TRUE(eventually(churn_releases == NR_CHURNERS * NR_ROUNDS));
}

static struct zygote_looper *looper;
static struct zygote_handle *bound;
static atomic_int handled_on, released_on;

static void release_and_quit(void *unused)
{
	released_on = gettid();
	zygote_looper_quit(looper);
}

static void *call_bound(void *unused)
{
	struct zygote_parcel *reply = new_parcel();

	OK(zygote_handle_call(bound, 1, NULL, reply, 0));
	handled_on = next_u64(reply);
	zygote_handle_unref(bound);
	return NULL;
}

TEST(bound_object_runs_on_its_looper)
{
	struct zygote_handle *orphan;

	start_peer(0, 0);
	OK(zygote_looper_new(&looper));
	bound = new_object(release_and_quit, NULL, looper);
	orphan = new_object(NULL, NULL, looper);
	EXPECT_EQ(0, zygote_handle_call(bound, 1, NULL, NULL, 0));
	pthread_detach(start_thread(call_bound, NULL));
	ASSERT_EQ(0, zygote_looper_run(looper));
	EXPECT_EQ(gettid(), atomic_load(&handled_on));
	EXPECT_EQ(gettid(), atomic_load(&released_on));
	zygote_looper_free(looper);
	EXPECT_EQ(-EREMOTEIO, zygote_handle_call(orphan, 1, NULL, NULL, 0));
	EXPECT_EQ(EPIPE, zygote_remote_errno());
}

static int nr_mapped(pid_t pid)
{
	const char *maps = process_read(pid, "maps", NULL);
	int count = 0;

	while ((maps = strstr(maps + 1, "zygote-buffer")))
		count++;
	return count;
}

TEST(shared_buffer_stays_mapped_until_it_dies)
{
	struct zygote_parcel *request = new_parcel(), *reply;
	struct zygote_buffer *buffer;
	uint64_t address;

	start_peer(0, 0);
	ASSERT_EQ(0, zygote_buffer_new(1 << 20, &buffer));
	EXPECT_EQ(-ERANGE, zygote_parcel_put_shared(request, buffer, 2, SIZE_MAX));
	zygote_parcel_clear(request);
	memset(zygote_buffer_data(buffer), 1, 6000);
	OK(zygote_parcel_put_shared(request, buffer, 5000, 4000));
	reply = ask(SUM, request);
	EXPECT_EQ(1000, next_u64(reply));
	address = next_u64(reply);
	memset(zygote_buffer_data(buffer), 2, 6000);
	reply = ask(SUM, request);
	EXPECT_EQ(2000, next_u64(reply));
	EXPECT_EQ(address, next_u64(reply));
	EXPECT_EQ(1, nr_mapped(peer.pid));
	zygote_buffer_free(buffer);
	EXPECT_TRUE(eventually(nr_mapped(peer.pid) == 0));
	EXPECT_EQ(-EREMOTEIO, zygote_handle_call(peer.handle, SUM, request, NULL, 0));
	EXPECT_EQ(EPIPE, zygote_remote_errno());
}

TEST(shared_range_is_read_only_checked_and_outlives_its_owner)
{
	struct zygote_parcel *reply, *forged = new_parcel();
	struct zygote_buffer *buffer;
	const void *data;
	uint64_t *range;
	size_t size;

	start_peer(0, 0);
	/* Only a header lies between the range's size and the bytes that are put next. */
	OK(zygote_buffer_new(100, &buffer));
	OK(zygote_parcel_put_shared(forged, buffer, 1, 99));
	OK(zygote_parcel_reserve_bytes(forged, 0, (void **)&range));
	ASSERT_EQ(99, range[-2]++);
	EXPECT_EQ(-EREMOTEIO, zygote_handle_call(peer.handle, SUM, forged, NULL, 0));
	EXPECT_EQ(EBADMSG, zygote_remote_errno());

	reply = ask(SHARE, NULL);
	ASSERT_EQ(0, zygote_parcel_get_shared(reply, &data, &size));
	EXPECT_EQ(-EACCES, or_errno(mprotect((char *)data - 10, 1, PROT_READ | PROT_WRITE)));
	kill_child(peer.pid);
	EXPECT_STREQ("hello", data);
	zygote_parcel_free(reply);
	zygote_parcel_free(forged);
	zygote_buffer_free(buffer);
	EXPECT_TRUE(eventually(nr_mapped(getpid()) == 0));
}

/* The library would not make the larger one. */
TEST(receiver_maps_no_buffer_over_the_limit)
{
	struct zygote_new_object memory = { .flags = ZYGOTE_OBJECT_MEMORY };
	struct zygote_buffer buffer = { .size = 1 };

	start_peer(0, 0);
	for (int over = 0; over < 2; over++) {
		struct zygote_parcel *request = new_parcel();

		memory.memory_fd = MUST(memfd_create("large", MFD_ALLOW_SEALING));
		MUST(ftruncate(memory.memory_fd, (16LL << 30) + over));
		MUST(fcntl(memory.memory_fd, F_ADD_SEALS, F_SEAL_SHRINK));
		OK(handle_create(endpoint_current(), &memory, NULL, &buffer.handle));
		OK(zygote_parcel_put_shared(request, &buffer, 0, 1));
		EXPECT_EQ(over ? -EREMOTEIO : 0,
			  zygote_handle_call(peer.handle, SUM, request, NULL, 0));
	}
	EXPECT_EQ(EFBIG, zygote_remote_errno());
}

TEST(cache_of_mappings_is_bounded)
{
	struct zygote_parcel *request = new_parcel();
	struct zygote_buffer *buffer;

	start_peer(0, 0);
	for (int i = 0; i < 70; i++) {
		OK(zygote_buffer_new(1, &buffer));
		OK(zygote_parcel_put_shared(request, buffer, 0, 1));
		OK(zygote_handle_call(peer.handle, SUM, request, NULL, 0));
		zygote_parcel_clear(request);
	}
	EXPECT_EQ(64, nr_mapped(peer.pid));
}

static int use_inherited(struct zygote_parcel *received, struct zygote_parcel *written)
{
	struct zygote_handle *inherited = peer.handle;
	uint64_t value;

	if (zygote_handle_call(inherited, WHO, NULL, NULL, 0) != -ESTALE ||
	    zygote_parcel_get_u64(received, &value) != -ESTALE)
		return 1;
	OK(zygote_channel_adopt(invite(0), 0));
	OK(zygote_registry_handle(&peer.handle));
	if (zygote_handle_send(inherited, WHO, NULL) != -ESTALE ||
	    zygote_handle_send(peer.handle, KEEP, written) != -ESTALE)
		return 2;
	zygote_handle_unref(inherited);
	zygote_parcel_free(received);
	zygote_parcel_free(written);
	return next_u64(ask(WHO, NULL)) == (uint64_t)getpid() ? 0 : 3;
}

TEST(forked_copy_starts_afresh_even_without_fork_handlers)
{
	struct zygote_parcel *received, *written = new_parcel();
	pid_t pid;

	start_peer(0, 0);
	received = ask(WHO, NULL);
	OK(zygote_parcel_put_handle(written, peer.handle));
	pid = MUST(_Fork());
	if (!pid)
		_exit(use_inherited(received, written));
	EXPECT_EQ(0, status_after(pid));
	EXPECT_EQ(getpid(), next_u64(received));
	EXPECT_EQ(peer.handle, next_handle(ask(KEEP, written)));
}

TEST_HARNESS_MAIN
