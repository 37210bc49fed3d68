// SPDX-License-Identifier: MIT
/* Things that constructors do. */
#include <arpa/inet.h>
#include <dlfcn.h>
#include <fcntl.h>
#include <locale.h>
#include <pthread.h>
#include <signal.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/un.h>

#include "subject.h"

struct state state;

/* Tests patch these bytes in a copy of the file. */
static const volatile char version[] = "version=0000";

static void seed(const char *with)
{
	srandom(42); /* NOLINT(cert-msc32-c,cert-msc51-cpp): on purpose */
	arc4random();
}

static void *idle(void *unused)
{
	pause();
	return NULL;
}

static void thread(const char *with)
{
	pthread_t id;

	MUST(!pthread_create(&id, NULL, idle, NULL) && !pthread_setname_np(id, "ticker"));
}

static void plugin(const char *with)
{
	void *library = dlopen(with, RTLD_NOW);

	must(library, dlerror());
	state.plugin_job = (int (*)(void))dlsym(library, "plugin_job");
}

static void read_file(const char *with)
{
	CLEANUP(close_file) FILE *file = fopen(with, "r");

	MUST(file && fgets(state.text, sizeof(state.text), file));
}

static void try_file(const char *with)
{
	CLEANUP(close_fd) int fd = open(with, O_RDONLY);

	MUST(fd < 0 || read(fd, state.text, sizeof(state.text) - 1) >= 0);
}

/* Read the file, say so with WITH.read, and wait while there is a WITH.hold. */
static void read_slowly(const char *with)
{
	char path[512];

	read_file(with);
	snprintf(path, sizeof(path), "%s.read", with);
	close(creat(path, 0600));
	snprintf(path, sizeof(path), "%s.hold", with);
	while (access(path, F_OK) == 0)
		usleep(1000);
}

static void read_and_touch(const char *with)
{
	read_file(with);
	MUST(utimensat(AT_FDCWD, with, NULL, 0) == 0);
}

static void read_variable(const char *with)
{
	snprintf(state.text, sizeof(state.text), "%s", getenv(with) ?: "unset");
}

static void read_securely(const char *with)
{
	snprintf(state.text, sizeof(state.text), "%s", secure_getenv(with) ?: "unset");
}

static void edit_variables(const char *with)
{
	MUST(!setenv("ADDED", "by the preload", 1) && !unsetenv("REMOVED"));
}

static void clear_variables(const char *with)
{
	MUST(!clearenv());
}

static void set_locale(const char *with)
{
	snprintf(state.text, sizeof(state.text), "%s", setlocale(LC_ALL, ""));
}

static void set_zone(const char *with)
{
	tzset();
}

static void ask_terminal(const char *with)
{
	snprintf(state.text, sizeof(state.text), "terminal %d", isatty(STDIN_FILENO));
}

static void set_umask(const char *with)
{
	umask(strtol(with, NULL, 8));
}

static void set_directory(const char *with)
{
	MUST(chdir(with) == 0);
}

static void be_nice(const char *with)
{
	MUST(nice(3) != -1);
}

static void set_limit(const char *with)
{
	MUST(setrlimit(RLIMIT_NOFILE, &(struct rlimit){ 200, 300 }) == 0);
}

static void set_alarm(const char *with)
{
	alarm(1000);
}

static void ignore_signal(const char *with)
{
	signal(SIGTERM, SIG_IGN);
}

static void print(const char *with)
{
	printf("printed by the preload");
	fprintf(stderr, "complained of by the preload\n");
}

static void redirect(const char *with)
{
	MUST(dup2(open("/dev/null", O_WRONLY), STDERR_FILENO) >= 0);
}

static void copy_stdout(const char *with)
{
	state.fds[0] = dup(STDOUT_FILENO);
}

static void open_file(const char *with)
{
	state.fds[0] = open(with, O_RDONLY);
	state.fds[1] = dup(state.fds[0]);
	MUST(read(state.fds[0], state.text, 2) == 2);
}

static void lock_file(const char *with)
{
	MUST(flock(open(with, O_RDONLY), LOCK_SH) == 0);
}

static void connect_unix(const char *with)
{
	struct sockaddr_un address = { .sun_family = AF_UNIX };

	snprintf(address.sun_path, sizeof(address.sun_path), "%s", with);
	state.fds[0] = socket(AF_UNIX, SOCK_STREAM, 0);
	MUST(connect(state.fds[0], (struct sockaddr *)&address, sizeof(address)) == 0);
}

static void connect_tcp(const char *with)
{
	struct sockaddr_in address = { AF_INET,
				       htons(strtol(with, NULL, 10)),
				       { htonl(INADDR_LOOPBACK) } };

	state.fds[0] = socket(AF_INET, SOCK_STREAM, 0);
	MUST(connect(state.fds[0], (struct sockaddr *)&address, sizeof(address)) == 0);
}

static void open_others(const char *with)
{
	MUST(pipe(state.fds) == 0 && epoll_create1(0) >= 0 && eventfd(0, 0) >= 0 && tmpfile());
}

static void renew_pipe(void)
{
	int old[2] = { state.fds[0], state.fds[1] };

	MUST(pipe(state.fds) == 0 && close(old[0]) == 0 && close(old[1]) == 0);
}

static void pipe_with_handler(const char *with)
{
	MUST(pipe(state.fds) == 0 && !pthread_atfork(NULL, NULL, renew_pipe));
}

static char *map_shared(int fd, int protection)
{
	char *memory =
		mmap(NULL, PAGE, protection, MAP_SHARED | (fd < 0 ? MAP_ANONYMOUS : 0), fd, 0);

	MUST(memory != MAP_FAILED);
	return memory;
}

static void map_anonymous(const char *with)
{
	state.memory[0] = state.memory[1] = map_shared(-1, PROT_READ | PROT_WRITE);
	*state.memory[0] = 7;
}

static void map_twice(const char *with)
{
	CLEANUP(close_fd) int fd = memfd_create("twice", 0);

	MUST(ftruncate(fd, 1) == 0);
	state.memory[0] = map_shared(fd, PROT_READ | PROT_WRITE);
	state.memory[1] = map_shared(fd, PROT_READ);
	*state.memory[0] = 7;
}

static void map_named(const char *with)
{
	CLEANUP(close_fd) int fd = open(with, O_RDWR);

	state.memory[0] = state.memory[1] = map_shared(fd, PROT_READ | PROT_WRITE);
}

static void remove_directory(void)
{
	rmdir(state.text);
}

static void make_directory(const char *with)
{
	snprintf(state.text, sizeof(state.text), "%s/made.XXXXXX", with);
	MUST(mkdtemp(state.text) && !atexit(remove_directory));
}

static void say_last_words(void)
{
	printf("the preload's handler\n");
}

static void exit_handler(const char *with)
{
	MUST(!atexit(say_last_words));
}

static void fill_heap(const char *with)
{
	state.memory[0] = malloc(HEAP_PAGES * PAGE);
	MUST(state.memory[0]);
	memset(state.memory[0], 1, HEAP_PAGES * PAGE);
}

/* clang-format off */
#define STEP(function) { #function, function }
static const struct {
	const char *name;
	void (*take)(const char *with);
} steps[] = {
	STEP(seed), STEP(thread), STEP(plugin), STEP(read_file), STEP(try_file), STEP(read_slowly),
	STEP(read_and_touch), STEP(read_variable), STEP(read_securely), STEP(edit_variables),
	STEP(clear_variables),
	STEP(set_locale), STEP(set_zone), STEP(ask_terminal), STEP(set_umask), STEP(set_directory),
	STEP(be_nice), STEP(set_limit), STEP(set_alarm), STEP(ignore_signal), STEP(print),
	STEP(redirect), STEP(copy_stdout), STEP(open_file), STEP(lock_file), STEP(connect_unix),
	STEP(connect_tcp), STEP(open_others), STEP(pipe_with_handler), STEP(map_anonymous),
	STEP(map_twice), STEP(map_named), STEP(make_directory), STEP(exit_handler), STEP(fill_heap),
};
/* clang-format on */

static __attribute__((constructor)) void preload(int argc, char **argv, char **envp)
{
	const char *name = getenv("PRELOAD");

	state.envp = envp;
	for (size_t i = 0; i < sizeof(version); i++)
		state.version[i] = version[i];
	for (size_t i = 0; name && i < ARRAY_SIZE(steps); i++)
		if (streq(name, steps[i].name))
			return steps[i].take(getenv("WITH"));
	MUST(!name);
}
