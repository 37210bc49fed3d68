// SPDX-License-Identifier: GPL-2.0
#include <dirent.h>
#include <grp.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <linux/userfaultfd.h>
#include <poll.h>
#include <sched.h>
#include <stdarg.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#include "rig.h"

#define BUFFER_SIZE 4096
#define TRACING "/sys/kernel/tracing/"

void give_up(const char *file, int line, const char *what)
{
	fprintf(stderr, "# %s:%d: %s is false (errno %d)\n", file, line, what, errno);
	abort();
}

int call(int fd, unsigned long cmd, void *arg)
{
	int ret = ioctl(fd, cmd, arg);

	return ret < 0 ? -errno : ret;
}

void rig_create(struct rig *rig)
{
	struct zygote_create create = { .size = sizeof(create), .flags = rig->flags };

	rig->device = open("/dev/zygote", O_RDWR | O_CLOEXEC);
	must(rig->device >= 0);
	must(!call(rig->device, ZYGOTE_IOC_CREATE, &create));
	must(!pipe2(rig->gate, O_CLOEXEC));
	rig->control = create.control_fd;
	rig->serve = create.serve_fd;
}

static int run_embryo(struct rig *rig, int fd)
{
	int ret;

	rig->embryo = fd;
	if (rig->warm)
		rig->warm(rig);
	ret = call(rig->embryo, ZYGOTE_IOC_AWAIT, &rig->await);
	return ret ? -ret : ((job_fn *)(uintptr_t)rig->await.cookie)(rig);
}

static int run_template(struct rig *rig)
{
	struct zygote_serve serve = { sizeof(serve), rig->birth ? ZYGOTE_SERVE_ASK : 0 };
	int ret;

	close(rig->control);
	rig->await = (struct zygote_await){
		.size = sizeof(rig->await),
		.buffer = (uintptr_t)map_anonymous(BUFFER_SIZE, MAP_PRIVATE),
		.buffer_size = BUFFER_SIZE,
	};
	if (rig->preload)
		rig->preload(rig);
	while ((ret = call(rig->serve, ZYGOTE_IOC_SERVE, &serve)) == 1 && rig->birth)
		rig->birth(rig);
	return ret ? -ret : run_embryo(rig, serve.embryo_fd);
}

int rig_fork(struct rig *rig, struct zygote_fork fork)
{
	int ret;

	fork.size = sizeof(fork);
	ret = call(rig->serve, ZYGOTE_IOC_FORK, &fork);
	if (!ret)
		_exit(run_embryo(rig, fork.embryo_fd));
	return ret;
}

void fork_plainly(struct rig *rig)
{
	rig_fork(rig, (struct zygote_fork){});
}

struct errand {
	struct rig *rig;
	void (*fn)(struct rig *rig);
};

static int run_errand(void *data)
{
	const struct errand *errand = data;

	errand->fn(errand->rig);
	return 0;
}

void in_helper(struct rig *rig, int clone_flags, void (*fn)(struct rig *rig))
{
	static char stack[128 << 10] __attribute__((aligned(16)));
	struct errand errand = { rig, fn };

	clone_flags |= CLONE_VM | CLONE_VFORK;
	must(clone(run_errand, stack + sizeof(stack), clone_flags, &errand) > 0);
}

void rig_serve(struct rig *rig)
{
	rig->template = fork();
	must(rig->template >= 0);
	if (!rig->template)
		_exit(run_template(rig));
	must(eventually(rig_info(rig).state != ZYGOTE_TEMPLATE_NEW));
}

void rig_start(struct rig *rig)
{
	rig_create(rig);
	rig_serve(rig);
}

/* So every test also checks that it leaves no process behind. */
void rig_stop(struct rig *rig)
{
	close(rig->control);
	close(rig->serve);
	close(rig->device);
	close(rig->gate[0]);
	close(rig->gate[1]);
	must(eventually(no_children()));
}

void rig_set_pool(struct rig *rig, uint32_t target)
{
	struct zygote_pool pool = { .size = sizeof(pool), .target = target };

	must(!call(rig->control, ZYGOTE_IOC_POOL, &pool));
}

void rig_fill(struct rig *rig, uint32_t target)
{
	rig_set_pool(rig, target);
	must(eventually(rig_info(rig).idle == target));
}

struct zygote_info rig_info(struct rig *rig)
{
	struct zygote_info info = { .size = sizeof(info) };

	must(!call(rig->control, ZYGOTE_IOC_INFO, &info));
	return info;
}

pid_t rig_copy(struct rig *rig)
{
	char *list = read_text("/proc/self/task/%d/children", getpid());
	pid_t pid;

	do {
		pid = strtol(list, &list, 10);
	} while (pid && pid == rig->template);
	return pid;
}

void wait_at_gate(struct rig *rig)
{
	char byte;

	must(read(rig->gate[0], &byte, 1) == 1);
}

void open_gate(struct rig *rig)
{
	must(write(rig->gate[1], "", 1) == 1);
}

void trap_buffer(struct rig *rig)
{
	static int trap;
	struct uffdio_api api = { .api = UFFD_API };
	struct uffdio_register range = {
		.range = { rig->await.buffer, BUFFER_SIZE },
		.mode = UFFDIO_REGISTER_MODE_MISSING,
	};

	trap = syscall(SYS_userfaultfd, 0);
	must(!ioctl(trap, UFFDIO_API, &api) && !ioctl(trap, UFFDIO_REGISTER, &range));
	rig->await.keep_fds = (uintptr_t)&trap;
	rig->await.nr_keep_fds = 1;
}

bool is_trapped(pid_t pid)
{
	return !strcmp(read_text("/proc/%d/wchan", pid), "handle_userfault");
}

int job_exit(struct rig *rig)
{
	return JOB_STATUS;
}

int job_pause(struct rig *rig)
{
	for (;;)
		pause();
	return 0;
}

void spec_init(struct spec *spec, job_fn *job)
{
	spec->head = (struct zygote_spec){
		.size = sizeof(spec->head),
		.total_size = sizeof(spec->head),
		.cookie = (uintptr_t)job,
	};
	spec_add(spec, &spec->head.entry, "", 1);
}

void spec_add(struct spec *spec, struct zygote_section *section, const void *data, size_t size)
{
	section->offset = (spec->head.total_size + 7) & ~7;
	section->size = size;
	spec->head.total_size = section->offset + size;
	must(spec->head.total_size <= sizeof(*spec));
	memcpy((char *)spec + section->offset, data, size);
}

struct zygote_request request_for(struct rig *rig, const void *spec)
{
	return (struct zygote_request){ .spec = (uintptr_t)spec, .control_fd = rig->control };
}

struct zygote_spawn batch_of(struct zygote_request *requests, uint32_t nr)
{
	return (struct zygote_spawn){
		.size = sizeof(struct zygote_spawn),
		.requests = (uintptr_t)requests,
		.request_size = sizeof(*requests),
		.nr_requests = nr,
		.timeout_ms = ZYGOTE_MAX_TIMEOUT_MS,
	};
}

struct zygote_request spawn_spec(struct rig *rig, const void *spec, const int *fds)
{
	struct zygote_request request = request_for(rig, spec);
	struct zygote_spawn spawn = batch_of(&request, 1);
	int children;

	request.fds = (uintptr_t)fds;
	children = call(rig->device, ZYGOTE_IOC_SPAWN, &spawn);
	must(children == !request.error);
	return request;
}

struct zygote_request spawn_job(struct rig *rig, job_fn *job)
{
	struct spec spec;

	spec_init(&spec, job);
	return spawn_spec(rig, &spec, NULL);
}

int ticket_for(struct rig *rig, struct zygote_spawn spawn)
{
	spawn.flags |= ZYGOTE_SPAWN_ASYNC;
	return call(rig->device, ZYGOTE_IOC_SPAWN, &spawn);
}

int try_collect(int ticket)
{
	struct zygote_collect arg = { .size = sizeof(arg) };

	return call(ticket, ZYGOTE_IOC_COLLECT, &arg);
}

int collect(int ticket)
{
	struct pollfd ready = { ticket, POLLIN };

	must(ticket >= 0 && poll(&ready, 1, -1) == 1 && ready.revents == POLLIN);
	return try_collect(ticket);
}

static void do_nothing(int sig)
{
}

/* SIGUSR1 interrupts it, although with SA_RESTART. */
struct spawner *spawner_start(struct rig *rig, job_fn *job)
{
	struct spawner *spawner = map_anonymous(sizeof(*spawner), MAP_SHARED);
	pid_t pid = fork();

	must(pid >= 0);
	if (!pid) {
		signal(SIGUSR1, do_nothing);
		spawner->request = spawn_job(rig, job);
		_exit(0);
	}
	spawner->pid = pid;
	return spawner;
}

struct zygote_request spawner_result(struct spawner *spawner)
{
	must(ending(spawner->pid) == 0);
	return spawner->request;
}

int ending(pid_t pid)
{
	int status;

	must(pid > 0 && waitpid(pid, &status, 0) == pid);
	return WIFEXITED(status) ? WEXITSTATUS(status) : -WTERMSIG(status);
}

bool no_children(void)
{
	pid_t pid;

	do {
		pid = waitpid(-1, NULL, WNOHANG);
	} while (pid > 0);
	return pid < 0 && errno == ECHILD;
}

static int pause_forever(void *unused)
{
	return job_pause(NULL);
}

int call_sharing(int clone_flags, int fd, unsigned long cmd, void *arg)
{
	static char stack[65536] __attribute__((aligned(16)));
	pid_t pid = clone(pause_forever, stack + sizeof(stack), clone_flags | SIGCHLD, NULL);
	int ret = call(fd, cmd, arg);

	must(pid > 0 && !kill(pid, SIGKILL) && ending(pid) == KILLED);
	return ret;
}

char process_state(pid_t pid)
{
	return strrchr(read_text("/proc/%d/stat", pid), ')')[2];
}

int count_fds(void)
{
	DIR *dir = opendir("/proc/self/fd");
	int entries = 0;

	must(dir);
	while (readdir(dir))
		entries++;
	closedir(dir);
	return entries - 3; /* ".", ".." and the directory itself */
}

void limit_fds(int room)
{
	struct rlimit limit;

	must(!getrlimit(RLIMIT_NOFILE, &limit));
	for (limit.rlim_cur = 0; room; limit.rlim_cur++)
		room -= fcntl(limit.rlim_cur, F_GETFD) < 0;
	must(!setrlimit(RLIMIT_NOFILE, &limit));
}

void become_nobody(void)
{
	must(!setgroups(0, NULL) && !setgid(NOBODY) && !setuid(NOBODY));
	must(!prctl(PR_SET_DUMPABLE, 1));
}

void enter_seccomp(void)
{
	struct sock_filter allow = BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW);
	struct sock_fprog program = { 1, &allow };

	must(!prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0));
	must(!prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program));
}

void enter_user_namespace(int id)
{
	char uids[32], gids[32];

	snprintf(uids, sizeof(uids), "%d %d 1", id, geteuid());
	snprintf(gids, sizeof(gids), "%d %d 1", id, getegid());
	must(!unshare(CLONE_NEWUSER));
	write_text("/proc/self/setgroups", "deny");
	write_text("/proc/self/uid_map", uids);
	write_text("/proc/self/gid_map", gids);
}

void *map_anonymous(size_t size, int flags)
{
	void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_ANONYMOUS | flags, -1, 0);

	must(memory != MAP_FAILED);
	return memory;
}

char *read_text(const char *format, ...)
{
	static char text[65536];
	char path[256];
	va_list args;
	FILE *file;

	va_start(args, format);
	vsnprintf(path, sizeof(path), format, args);
	va_end(args);

	file = fopen(path, "re");
	must(file);
	text[fread(text, 1, sizeof(text) - 1, file)] = '\0';
	fclose(file);
	return text;
}

void write_text(const char *path, const char *text)
{
	int fd = open(path, O_WRONLY | O_TRUNC | O_CLOEXEC);

	must(fd >= 0 && write(fd, text, strlen(text)) == strlen(text));
	close(fd);
}

bool module_is_unused(void)
{
	return !strcmp(read_text("/sys/module/zygote/refcnt"), "0\n");
}

int unload_module(void)
{
	must(getenv("ZYGOTE_MODULE"));
	return syscall(SYS_delete_module, "zygote", O_NONBLOCK) ? -errno : 0;
}

int load_module(void)
{
	int fd = open(getenv("ZYGOTE_MODULE") ?: "", O_RDONLY | O_CLOEXEC), err;

	must(fd >= 0);
	err = syscall(SYS_finit_module, fd, "", 0) ? -errno : 0;
	close(fd);
	return err;
}

void trace_start(void)
{
	write_text(TRACING "trace", "");
	write_text(TRACING "events/zygote/enable", "1");
}

void trace_stop(void)
{
	write_text(TRACING "events/zygote/enable", "0");
}

bool traced(const char *format, ...)
{
	char event[128];
	va_list args;

	va_start(args, format);
	vsnprintf(event, sizeof(event), format, args);
	va_end(args);
	return strstr(read_text(TRACING "trace"), event);
}
