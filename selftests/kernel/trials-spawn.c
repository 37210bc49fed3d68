// SPDX-License-Identifier: GPL-2.0
/* Faults in the calls of a template, of its embryos, and of whoever spawns them. */
#include <poll.h>
#include <sys/pidfd.h>
#include <sys/prctl.h>
#include <sys/stat.h>

#include "sweep.h"

#define BATCH 2
/* Beyond the descriptor table that a copy is born with. */
#define HIGH_FD 300

static struct rig rig;
static bool started;

/* Returns whether the trial is the first of its pass, and has to start the template. */
static bool create_once(struct rig wanted)
{
	if (started)
		return false;
	started = true;
	rig = wanted;
	rig_create(&rig);
	return true;
}

static void serve_once(struct rig wanted)
{
	if (create_once(wanted))
		rig_serve(&rig);
}

void stop_template(void)
{
	if (started)
		rig_stop(&rig);
	started = false;
}

static bool no_copy_is_left(void)
{
	return !no_children() && !rig_copy(&rig);
}

void try_open(void)
{
	int fault = arm(getpid(), 0);
	int device = open("/dev/zygote", O_RDWR), error = errno;

	disarm(fault);
	must(device < 0 ? is_fault(-error) : !close(device));
}

void try_abi(void)
{
	struct zygote_abi abi = { .size = sizeof(abi) };

	create_once((struct rig){});
	must(!whole_call(rig.device, ZYGOTE_IOC_ABI, &abi) && abi.version == ZYGOTE_ABI_VERSION);
}

void try_create(void)
{
	struct zygote_create create = { .size = sizeof(create) };

	create_once((struct rig){});
	must(!whole_call(rig.device, ZYGOTE_IOC_CREATE, &create));
	must(!close(create.control_fd) && !close(create.serve_fd));
}

void try_pool(void)
{
	struct zygote_pool pool = { .size = sizeof(pool), .target = attempt->nth };

	create_once((struct rig){});
	must(!whole_call(rig.control, ZYGOTE_IOC_POOL, &pool));
	must(rig_info(&rig).target == pool.target);
}

void try_info(void)
{
	struct zygote_info info = { .size = sizeof(info) };

	create_once((struct rig){});
	rig_set_pool(&rig, 3);
	must(!whole_call(rig.control, ZYGOTE_IOC_INFO, &info) && info.target == 3);
}

/* The children never end, so one of which the caller does not learn would be left over. */
static struct zygote_spawn new_batch(struct zygote_request *requests)
{
	static const int input = STDIN_FILENO;
	static struct spec spec;

	serve_once((struct rig){});
	spec_init(&spec, job_pause);
	spec_add(&spec, &spec.head.fds, &input, sizeof(input));
	for (int i = 0; i < BATCH; i++) {
		requests[i] = request_for(&rig, &spec);
		requests[i].fds = (uintptr_t)&input;
	}
	return batch_of(requests, BATCH);
}

static void end_child(const struct zygote_request *result)
{
	must(!pidfd_send_signal(result->pidfd, SIGKILL, NULL, 0));
	must(ending(result->pid) == KILLED && !close(result->pidfd));
}

static void end_batch(const struct zygote_request *results, int children)
{
	for (int i = 0; i < BATCH; i++) {
		if (results[i].error) {
			must(is_fault(-results[i].error) && results[i].step == ZYGOTE_STEP_SPEC);
			must(!results[i].pid && results[i].pidfd == -1);
		} else {
			end_child(&results[i]);
			children--;
		}
	}
	must(!children);
}

static void check_batch(const struct zygote_request *results, int ret, uint32_t fds)
{
	if (ret < 0)
		must(is_fault(ret));
	else
		end_batch(results, ret);
	must(eventually(no_copy_is_left()) && !rig_info(&rig).waiting && open_fds() == fds);
}

void try_spawn(void)
{
	struct zygote_request requests[BATCH];
	struct zygote_spawn spawn = new_batch(requests);
	uint32_t fds = open_fds();

	check_batch(requests, faulty_call(rig.device, ZYGOTE_IOC_SPAWN, &spawn), fds);
}

void try_ticket(void)
{
	struct zygote_request requests[BATCH];
	struct zygote_spawn spawn = new_batch(requests);
	uint32_t fds = open_fds();
	int ticket, ret;

	spawn.flags = ZYGOTE_SPAWN_ASYNC;
	ticket = faulty_call(rig.device, ZYGOTE_IOC_SPAWN, &spawn);
	ret = ticket < 0 ? ticket : collect(ticket);
	close(ticket);
	check_batch(requests, ret, fds);
}

/* The results are still there if the argument could not be read, and else lost with the batch. */
void try_collecting(void)
{
	struct zygote_collect arg = { .size = sizeof(arg) };
	struct zygote_request requests[BATCH];
	struct zygote_spawn spawn = new_batch(requests);
	uint32_t fds = open_fds();
	int ticket = ticket_for(&rig, spawn), ret, again;

	must(ticket >= 0 && poll(&(struct pollfd){ ticket, POLLIN }, 1, -1) == 1);
	ret = faulty_call(ticket, ZYGOTE_IOC_COLLECT, &arg);
	again = try_collect(ticket);
	must(again == -EALREADY || (again == BATCH && is_fault(ret)));
	close(ticket);
	check_batch(requests, again == BATCH ? again : ret, fds);
}

static pid_t new_zombie(void)
{
	pid_t pid = fork_child();
	siginfo_t info;

	if (!pid)
		_exit(JOB_STATUS);
	must(!waitid(P_PID, pid, &info, WEXITED | WNOWAIT));
	return pid;
}

/* No status is lost: it is in the element, or still to be had. */
void try_reap(void)
{
	struct zygote_exit exits[] = { { .pidfd = -1 }, {} };
	struct zygote_reap reap = { sizeof(reap), 0, (uintptr_t)exits, sizeof(*exits), 2 };
	pid_t child;
	int ret;

	create_once((struct rig){});
	child = new_zombie();
	exits[1].pidfd = pidfd_open(child, 0);
	ret = faulty_call(rig.device, ZYGOTE_IOC_REAP, &reap);
	must(ret == 1 ? exits[0].error == EBADF && exits[1].max_rss_kb : is_fault(ret));
	must(exits[1].status == W_EXITCODE(JOB_STATUS, 0) || ending(child) == JOB_STATUS);
	must(no_children() && !close(exits[1].pidfd));
}

static void serve_once_faultily(struct rig *own)
{
	struct zygote_serve serve = { sizeof(serve), ZYGOTE_SERVE_ASK };
	int ret = faulty_call(own->serve, ZYGOTE_IOC_SERVE, &serve);

	must(ret == 1 || is_fault(ret));
}

/* A process that failed to become the template can try again. */
void try_first_serve(void)
{
	create_once((struct rig){ .preload = serve_once_faultily });
	rig_set_pool(&rig, 1);
	rig_serve(&rig);
	must(eventually(rig_info(&rig).idle == 1));
	stop_template();
}

static void be_embryo(struct rig *own, int fd)
{
	_exit(call(fd, ZYGOTE_IOC_AWAIT, &own->await) ?: JOB_STATUS);
}

static void serve_through_faults(struct rig *own)
{
	struct zygote_serve serve = { .size = sizeof(serve) };
	int ret;

	while ((ret = call(own->serve, ZYGOTE_IOC_SERVE, &serve))) {
		attempt->came = true;
		must(is_fault(ret));
	}
	be_embryo(own, serve.embryo_fd);
}

static bool template_sleeps(void)
{
	return eventually(process_state(rig.template) == 'S');
}

/* The descriptors that a fork needs are the lowest free ones, so a leak would be the first. */
static int first_free_fd(pid_t pid)
{
	struct stat status;
	char path[64];
	int fd = -1;

	do {
		snprintf(path, sizeof(path), "/proc/%d/fd/%d", pid, ++fd);
	} while (!lstat(path, &status));
	return fd;
}

/* Has the template fork once, which must give a child or nothing at all. */
static void check_fork(bool arm_from_outside)
{
	static int free_fd;
	uint64_t forks = rig_info(&rig).forks;
	struct zygote_request result;
	int fault = -1;

	must(template_sleeps());
	if (attempt->nth == 1)
		free_fd = first_free_fd(rig.template);
	if (arm_from_outside)
		fault = arm(rig.template, ZYGOTE_IOC_SERVE);
	result = spawn_job(&rig, job_exit);
	must(template_sleeps());
	if (arm_from_outside)
		disarm(fault);

	if (result.error)
		must(is_fault(-result.error) && result.step == ZYGOTE_STEP_CLAIM);
	else
		must(ending(result.pid) == JOB_STATUS && !close(result.pidfd));
	must(rig_info(&rig).forks == forks + !result.error && !rig_copy(&rig));
	if (!attempt->came)
		must(first_free_fd(rig.template) == free_fd);
}

void try_serve(void)
{
	serve_once((struct rig){ .preload = serve_through_faults });
	check_fork(true);
}

/* A FORK that fails before it forks fails no request, and the template is asked again. */
static void fork_faultily(struct rig *own)
{
	struct zygote_fork fork = { .size = sizeof(fork) };
	int fault, ret;

	if (attempt->came) {
		fork_plainly(own);
		return;
	}
	fault = arm(getpid(), ZYGOTE_IOC_FORK);
	ret = call(own->serve, ZYGOTE_IOC_FORK, &fork);
	if (!ret)
		be_embryo(own, fork.embryo_fd);
	disarm(fault);
	must(ret == 1 || is_fault(ret));
}

void try_fork(void)
{
	serve_once((struct rig){ .birth = fork_faultily });
	check_fork(false);
}

static void add_every_step(struct spec *spec)
{
	static const struct zygote_rlimit limit = { RLIMIT_CORE, 0, 1, 1 };
	static const int targets[] = { HIGH_FD, ZYGOTE_FD_DIRECTORY };
	static const uint32_t group = NOBODY;
	static const uint64_t cpus = 1;

	spec->head.flags = ZYGOTE_SPEC_ALL_FLAGS;
	spec->head.uid = spec->head.gid = NOBODY;
	spec->head.nice = spec->head.dumpable = 1;
	spec->head.cap_bounding = ~2ULL;
	spec->head.cap_permitted = spec->head.cap_inheritable = spec->head.cap_ambient = 1;
	spec->head.sig_ignored = 1;
	spec_add(spec, &spec->head.fds, targets, sizeof(targets));
	spec_add(spec, &spec->head.rlimits, &limit, sizeof(limit));
	spec_add(spec, &spec->head.affinity, &cpus, sizeof(cpus));
	spec_add(spec, &spec->head.groups, &group, sizeof(group));
	spec_add(spec, &spec->head.name, "n", 2);
	spec_add(spec, &spec->head.args, "a", 2);
	spec_add(spec, &spec->head.env, "e", 2);
	spec_add(spec, &spec->head.notes, "x", 2);
}

static int check_every_step(struct rig *own)
{
	static const char strings[] = "n\0a\0e\0\0x";
	cpu_set_t cpus;
	gid_t group;

	attempt->job_ran = true;
	must(fcntl(HIGH_FD, F_GETFD) == 0 && !access("self", F_OK) && getsid(0) == getpid());
	must(!sched_getaffinity(0, sizeof(cpus), &cpus) && CPU_COUNT(&cpus) == 1);
	must(getuid() == NOBODY && getgid() == NOBODY && getgroups(1, &group) == 1);
	must(!prctl(PR_CAPBSET_READ, 1) && !prctl(PR_GET_KEEPCAPS));
	must(prctl(PR_CAP_AMBIENT, PR_CAP_AMBIENT_IS_SET, 0, 0, 0) == 1);
	must(!memcmp((void *)(uintptr_t)own->await.buffer, strings, sizeof(strings)));
	must(own->await.argv_size == 4 && signal(SIGHUP, SIG_DFL) == SIG_IGN);
	return JOB_STATUS;
}

/* If the call is refused, the rig makes it again. */
static void await_faultily(struct rig *own)
{
	static int fault;
	int ret;

	own->await.keep_fds = (uintptr_t)&fault;
	own->await.nr_keep_fds = 1;
	fault = arm(getpid(), ZYGOTE_IOC_AWAIT);
	ret = call(own->embryo, ZYGOTE_IOC_AWAIT, &own->await);
	disarm(fault);
	if (!ret)
		_exit(check_every_step(own));
	must(is_fault(ret));
}

/* Enough for late teardown. */
static void preload_heap(struct rig *own)
{
	map_anonymous(2 << 20, MAP_PRIVATE | MAP_POPULATE);
}

void try_await(void)
{
	int fds[] = { STDIN_FILENO, open("/proc", O_PATH) }, status;
	struct zygote_request result;
	struct spec spec;

	serve_once((struct rig){ ZYGOTE_CREATE_LATE_TEARDOWN, preload_heap, NULL, await_faultily });
	spec_init(&spec, check_every_step);
	add_every_step(&spec);
	attempt->job_ran = false;
	result = spawn_spec(&rig, &spec, fds);
	status = ending(rig_copy(&rig));
	close(fds[1]);
	if (!result.error) {
		must(status == JOB_STATUS && !close(result.pidfd));
		return;
	}
	/* The embryo has died without a chance to look. */
	attempt->came = true;
	must(is_fault(-result.error) && result.step >= ZYGOTE_STEP_DESCRIPTORS);
	must(status == KILLED && !attempt->job_ran);
}
