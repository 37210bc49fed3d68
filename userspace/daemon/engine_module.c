// SPDX-License-Identifier: MIT
/*
 * The module engine. zygote.ko keeps the pool, so all that is left here is to batch.
 *
 * On io_uring a batch is a command, and on epoll a ticket to poll. Neither waits for an embryo,
 * which may be another user's and take as long as it likes.
 */
#include <fcntl.h>
#include <poll.h>
#include <sys/ioctl.h>

#include "daemon/counters.h"
#include "daemon/engine.h"
#include "daemon/image.h"
#include "daemon/job.h"
#include "daemon/procfs.h"

#define DEVICE "/dev/zygote"
/*
 * A batch reports when its last job has started, so that is how long its first may go unreported.
 */
#define MAX_BATCH 64

struct module_pool {
	struct pool base;
	int control;
	unsigned int refs; /* the owner's, and each batch's */
};

struct batch {
	struct loop_op op;
	struct module_pool *pool;
	struct list jobs;
	int ticket; /* on epoll */
	struct zygote_spawn spawn;
	struct zygote_request requests[];
};

struct reaping {
	struct loop_op op;
	struct list jobs;
	struct zygote_reap reap;
	struct zygote_exit exits[MAX_BATCH];
};

static int device = -1;
static uint64_t features;

static struct module_pool *to_module(struct pool *pool)
{
	return container_of(pool, struct module_pool, base);
}

static bool on_ring(void)
{
	return loop_has_commands() && (features & ZYGOTE_FEATURE_URING);
}

static int try_module(struct complaint *why)
{
	struct zygote_create create = { .size = sizeof(create) };
	struct zygote_abi abi = { .size = sizeof(abi) };

	if (ioctl(device, ZYGOTE_IOC_ABI, &abi) < 0)
		return complain(why, -errno,
				DEVICE
				" is not zygote.ko's: %m; remove it, and load the module again");
	if (abi.version < ZYGOTE_ABI_VERSION)
		return complain(
			why, -EPROTO,
			"zygote.ko has ABI %u, and zygoted needs %u; install the module of Zygote " ZYGOTE_VERSION
			", and load it in place of that one",
			abi.version, ZYGOTE_ABI_VERSION);
	if (ioctl(device, ZYGOTE_IOC_CREATE, &create) < 0)
		return complain(why, -errno, "zygote.ko refuses to create a template: %m; %s",
				errno == EPERM ? "under seccomp it needs CAP_SYS_ADMIN" :
						 "see the daemon's limits");
	close(create.control_fd);
	close(create.serve_fd);
	features = abi.features;
	return complain(why, 0, "zygote.ko is loaded, with ABI %u%s", abi.version,
			abi.version > ZYGOTE_ABI_VERSION ? "; upgrade zygoted to use all of it" :
							   "");
}

bool engine_module_is_loaded(void)
{
	return access("/sys/module/zygote", F_OK) == 0;
}

static int explain_device(int error, struct complaint *why)
{
	const char *remedy = "see that it is the module's device, and that zygoted may use devices";

	if (error == ENOENT && !engine_module_is_loaded())
		return complain(why, -ENOPKG, "zygote.ko is not loaded; " MODULE_REMEDY);
	if (error == ENOENT)
		remedy = "zygote.ko is loaded, so pass the device into this container or namespace";
	if (error == EACCES)
		remedy = "run zygoted as root, or in the device's group (zygote-module)";
	return complain(why, -error, "cannot open " DEVICE ": %s; %s", strerror(error), remedy);
}

int engine_module_open(struct complaint *why)
{
	int ret;

	device = open(DEVICE, O_RDWR | O_CLOEXEC);
	if (device < 0)
		return explain_device(errno, why);
	ret = try_module(why);
	if (ret < 0)
		close_fd(&device);
	return ret;
}

static void pool_put(struct module_pool *pool)
{
	if (--pool->refs == 0)
		free(pool);
}

static void module_set_target(struct pool *base, unsigned int target)
{
	struct zygote_pool order = { .size = sizeof(order), .target = target };

	/* It fails only if the template is gone, which its socket reports. */
	ioctl(to_module(base)->control, ZYGOTE_IOC_POOL, &order);
}

static unsigned int module_nr_idle(struct pool *base)
{
	struct zygote_info info = { .size = sizeof(info) };

	return ioctl(to_module(base)->control, ZYGOTE_IOC_INFO, &info) < 0 ? 0 : info.idle;
}

static void module_add_claims(struct pool *base, struct claims *sum)
{
	static const char *const keys[] = { "hits", "misses" };
	uint64_t numbers[ARRAY_SIZE(keys)];

	if (!procfs_fd_numbers(to_module(base)->control, keys, numbers, ARRAY_SIZE(keys)))
		return;
	sum->hits += numbers[0];
	sum->misses += numbers[1];
}

static void batch_done(struct loop_op *op, int result)
{
	struct batch *batch = container_of(op, struct batch, op);
	struct zygote_request *request = batch->requests;
	struct module_pool *pool = batch->pool;
	struct job *job;

	for (; (job = list_pop(&batch->jobs, struct job, link)); request++) {
		if (result < 0)
			pool_fail(&pool->base, job, ZYGOTE_STEP_CLAIM, -result);
		else
			pool_return(&pool->base, job, request);
	}
	free(batch);
	pool_put(pool);
}

static void ticket_ready(struct loop_op *op, int result)
{
	struct batch *batch = container_of(op, struct batch, op);
	struct zygote_collect collect = { .size = sizeof(collect) };

	if (result >= 0)
		result = or_errno(ioctl(batch->ticket, ZYGOTE_IOC_COLLECT, &collect));
	loop_close(&batch->ticket);
	batch_done(op, result);
}

static void get_ticket(struct batch *batch)
{
	batch->spawn.flags = ZYGOTE_SPAWN_ASYNC;
	batch->ticket = ioctl(device, ZYGOTE_IOC_SPAWN, &batch->spawn);
	if (batch->ticket < 0)
		return batch_done(&batch->op, -errno);
	batch->op.done = ticket_ready;
	loop_poll(&batch->op, batch->ticket, POLLIN);
}

static void add_to_batch(struct batch *batch, struct job *job)
{
	list_remove(&job->link);
	list_append(&batch->jobs, &job->link);
	batch->requests[batch->spawn.nr_requests++] = (struct zygote_request){
		.spec = (uintptr_t)job->order.spec,
		.fds = (uintptr_t)job->order.fds,
		.control_fd = batch->pool->control,
	};
}

/* Take up to @limit of @jobs, and at least one. */
static void submit_batch(struct module_pool *pool, struct list *jobs, unsigned int limit)
{
	struct batch *batch = malloc(sizeof(*batch) + limit * sizeof(batch->requests[0]));
	size_t bytes = 0;
	struct job *job;

	if (!batch)
		return pool_fail(&pool->base, list_pop(jobs, struct job, link), ZYGOTE_STEP_CLAIM,
				 ENOMEM);
	*batch = (struct batch){ .op.done = batch_done, .pool = pool };
	batch->spawn = (struct zygote_spawn){
		.size = sizeof(batch->spawn),
		.requests = (uintptr_t)batch->requests,
		.request_size = sizeof(batch->requests[0]),
		.timeout_ms = CLAIM_TIMEOUT_MS,
	};
	list_init(&batch->jobs);
	list_for_each(job, jobs, link) {
		bytes += job->order.spec->total_size;
		if (batch->spawn.nr_requests == limit || bytes > ZYGOTE_MAX_BATCH_BYTES)
			break;
		add_to_batch(batch, job);
	}

	pool->refs++;
	if (on_ring())
		loop_command(&batch->op, device, ZYGOTE_IOC_SPAWN, &batch->spawn);
	else
		get_ticket(batch);
}

static void module_spawn(struct pool *base, struct list *jobs)
{
	while (!list_empty(jobs))
		submit_batch(to_module(base), jobs, jobs->next == jobs->prev ? 1 : MAX_BATCH);
}

static int module_pool_new(const struct template_config *config, int control, struct pool **out,
			   int *setup_fd)
{
	struct module_pool *pool = calloc(1, sizeof(*pool));
	struct zygote_create create = { .size = sizeof(create) };

	if (!pool)
		return -ENOMEM;
	if (config->late_teardown && (features & ZYGOTE_FEATURE_LATE_TEARDOWN))
		create.flags |= ZYGOTE_CREATE_LATE_TEARDOWN;
	if (ioctl(device, ZYGOTE_IOC_CREATE, &create) < 0) {
		free(pool);
		return -errno;
	}
	pool->control = create.control_fd;
	pool->refs = 1;
	*setup_fd = create.serve_fd;
	*out = &pool->base;
	return 0;
}

static void module_pool_free(struct pool *base)
{
	struct module_pool *pool = to_module(base);

	base->on_idle = NULL;
	loop_close(&pool->control);
	pool_put(pool);
}

static const struct field pool_fields[] = {
	FIELD(fd, struct module_pool, control),
	{ 0 },
};

static void module_pool_save(const struct pool *base)
{
	image_put_fields(pool_fields, container_of(base, struct module_pool, base));
}

static struct pool *module_pool_load(const struct item *record, int control)
{
	struct module_pool *pool = image_must(malloc(sizeof(*pool)));

	*pool = (struct module_pool){ .control = -1, .refs = 1 };
	image_get_fields(record, pool_fields, pool);
	return &pool->base;
}

static void reaping_done(struct loop_op *op, int result)
{
	struct reaping *reaping = container_of(op, struct reaping, op);
	const struct zygote_exit *exit = reaping->exits;
	struct job *job;

	if (result < 0)
		engine_reap_by_waitid(&reaping->jobs);
	for (; (job = list_pop(&reaping->jobs, struct job, link)); exit++) {
		struct outcome outcome = { exit->status, exit->user_ns, exit->system_ns,
					   exit->max_rss_kb };

		job_waited_for(job, exit->error ? NULL : &outcome, exit->error);
	}
	free(reaping);
}

static void module_reap(struct list *jobs)
{
	struct reaping *reaping;
	struct job *job;

	while (on_ring() && !list_empty(jobs) && (reaping = malloc(sizeof(*reaping)))) {
		reaping->op = (struct loop_op){ .done = reaping_done };
		reaping->reap = (struct zygote_reap){
			.size = sizeof(reaping->reap),
			.exits = (uintptr_t)reaping->exits,
			.exit_size = sizeof(reaping->exits[0]),
		};
		list_init(&reaping->jobs);
		while (reaping->reap.nr_exits < MAX_BATCH &&
		       (job = list_pop(jobs, struct job, link))) {
			list_append(&reaping->jobs, &job->link);
			reaping->exits[reaping->reap.nr_exits++] =
				(struct zygote_exit){ .pidfd = job->pidfd };
		}
		loop_command(&reaping->op, device, ZYGOTE_IOC_REAP, &reaping->reap);
	}
	engine_reap_by_waitid(jobs);
}

static int module_bus_new(struct complaint *why)
{
	struct zygote_new_bus bus = { .size = sizeof(bus) };
	int fd;

	if (!(features & ZYGOTE_FEATURE_CHANNEL))
		return complain(why, -EOPNOTSUPP, "the channel needs a newer module, zygote.ko");
	fd = ioctl(device, ZYGOTE_IOC_BUS, &bus);
	return fd < 0 ? complain(why, -errno, "zygote.ko cannot make a bus: %m") : fd;
}

const struct engine engine_module = {
	.name = "module",
	.id = TEMPLATE_ENGINE_MODULE,
	.pool_new = module_pool_new,
	.pool_free = module_pool_free,
	.pool_save = module_pool_save,
	.pool_load = module_pool_load,
	.add_claims = module_add_claims,
	.set_target = module_set_target,
	.nr_idle = module_nr_idle,
	.spawn = module_spawn,
	.bus_new = module_bus_new,
	.reap = module_reap,
};
