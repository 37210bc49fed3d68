// SPDX-License-Identifier: GPL-2.0
/* An ordinary user who is given the device gains nothing by any of its calls. */
#include "selftests/lib/ksft.h"
#include "world.h"

/* The header's text, from which this program learns what calls there are. */
asm(".pushsection .rodata\nheader: .incbin \"../../uapi/linux/zygote.h\"\n.byte 0\n.popsection");
extern const char header[];

static bool has_trial[1 << _IOC_NRBITS][2]; /* by an ioctl's number, and whether on a ring */

FIXTURE(user)
{
	struct world world;
};

FIXTURE_VARIANT(user)
{
	struct bounds bounds;
};

/* clang-format off */
FIXTURE_VARIANT_ADD(user, ordinary) { .bounds = {} };
FIXTURE_VARIANT_ADD(user, sandboxed) { .bounds = { .user_namespace = true, .sandbox = true } };
FIXTURE_VARIANT_ADD(user, filtered) { .bounds = { true, true, .seccomp = true } };
/* clang-format on */

FIXTURE_SETUP(user)
{
	world_open(&self->world, variant->bounds);
}

FIXTURE_TEARDOWN(user)
{
	write_text(OWN_CGROUP "/cgroup.kill", "1");
	world_close(&self->world);
}

/* Returns 0 if @trial found nothing, and did make the call that it is there for. */
static int run(struct world *world, trial_fn *trial, unsigned long cmd, bool on_ring)
{
	pid_t pid = fork();

	if (pid)
		return ending(pid);
	world->on_ring = on_ring;
	world_enter(world);
	trial(world);
	_exit(!was_called(cmd, on_ring));
}

#define TRIAL(name, cmd, on_ring, trial)                               \
	__attribute__((constructor)) static void announce_##name(void) \
	{                                                              \
		has_trial[_IOC_NR(cmd)][on_ring] = true;               \
	}                                                              \
	TEST_F(user, gains_nothing_by_##name)                          \
	{                                                              \
		EXPECT_EQ(0, run(&self->world, trial, cmd, on_ring));  \
	}                                                              \
	FIXTURE_DATA(user)

TRIAL(abi, ZYGOTE_IOC_ABI, false, try_abi);
TRIAL(create, ZYGOTE_IOC_CREATE, false, try_create);
TRIAL(pool, ZYGOTE_IOC_POOL, false, try_pool);
TRIAL(info, ZYGOTE_IOC_INFO, false, try_info);
TRIAL(serve, ZYGOTE_IOC_SERVE, false, try_serve);
TRIAL(fork, ZYGOTE_IOC_FORK, false, try_fork);
TRIAL(await, ZYGOTE_IOC_AWAIT, false, try_await);
TRIAL(spawn, ZYGOTE_IOC_SPAWN, false, try_spawn);
TRIAL(spawn_on_a_ring, ZYGOTE_IOC_SPAWN, true, try_spawn);
TRIAL(collect, ZYGOTE_IOC_COLLECT, false, try_collect_ticket);
TRIAL(reap, ZYGOTE_IOC_REAP, false, try_reap);
TRIAL(reap_on_a_ring, ZYGOTE_IOC_REAP, true, try_reap);
TRIAL(bus, ZYGOTE_IOC_BUS, false, try_bus);
TRIAL(invite, ZYGOTE_IOC_INVITE, false, try_invite);
TRIAL(attach, ZYGOTE_IOC_ATTACH, false, try_attach);
TRIAL(object, ZYGOTE_IOC_OBJECT, false, try_object);
TRIAL(handle, ZYGOTE_IOC_HANDLE, false, try_handle);
TRIAL(transact, ZYGOTE_IOC_TRANSACT, false, try_transact);
TRIAL(transact_on_a_ring, ZYGOTE_IOC_TRANSACT, true, try_transact);
TRIAL(cancel, ZYGOTE_IOC_CANCEL, false, try_cancel);
TRIAL(threads, ZYGOTE_IOC_THREADS, false, try_threads);

TEST(every_ioctl_of_the_header_has_a_trial)
{
	static const char mark[] = "(ZYGOTE_IOC_MAGIC,";
	int in_header = 0, trials = 0;

	for (const char *at = header; (at = strstr(at, mark)); in_header++) {
		unsigned long nr = strtoul(at += strlen(mark), NULL, 0);

		EXPECT_TRUE(has_trial[nr][false])
		{
			TH_LOG("ioctl %#lx has none", nr);
		}
	}
	for (int nr = 0; nr < ARRAY_SIZE(has_trial); nr++)
		trials += has_trial[nr][false];
	EXPECT_EQ(trials, in_header);
}

static bool is_known(const struct world *world, unsigned long cmd)
{
	const int fds[] = { world->root.device,	 world->root.control, world->root.serve,
			    world->roots_embryo, world->roots_ticket, world->bus,
			    world->invitation };

	for (int i = 0; i < ARRAY_SIZE(fds); i++) {
		int ret = command(world, fds[i], cmd, BAD_POINTER);

		if (ret != -ENOTTY && ret != -EOPNOTSUPP)
			return true;
	}
	return false;
}

/* The header does not list the commands of a ring in a form that a program could read. */
TEST(every_call_that_the_module_knows_has_a_trial)
{
	struct world world;

	world_open(&world, (struct bounds){});
	for (int i = 0; i < 2 * ARRAY_SIZE(has_trial); i++) {
		int nr = i / 2;

		world.on_ring = i % 2;
		/* A ring is slow to make, and takes the ioctls' numbers only. */
		if (world.on_ring && !has_trial[nr][false])
			continue;
		EXPECT_EQ(has_trial[nr][world.on_ring], is_known(&world, _IO(ZYGOTE_IOC_MAGIC, nr)))
		{
			TH_LOG("call %#x, %s a ring", nr, world.on_ring ? "on" : "without");
		}
	}
	world_close(&world);
}

TEST_HARNESS_MAIN
