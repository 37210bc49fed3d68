// SPDX-License-Identifier: MIT
/*
 * Freezing, so that libraries see a normal fork().
 *
 * The process that preloaded calls fork() and exits. Its child stays in the first child handler,
 * ours, by which time every prepare handler has run: that is the template. Each copy of it returns
 * from the handler, runs the others and returns from fork(), as the one child of a fork would.
 */
#include <fcntl.h>
#include <linux/capability.h>
#include <pthread.h>
#include <signal.h>
#include <stdarg.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/single_threaded.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include "lib/template/sandbox.h"

#define PROBE_AWAIT_EARLY 64
#define PROBE_REFUSED 65

static struct {
	const struct template_runtime *runtime;
	const struct template_engine_ops *engine;
	struct setup setup;
	struct watch watch;
	struct zygote_await await;
	pthread_t freezer;
	bool serves_others;
	bool freezing;
	bool is_probe;
	bool narrowed;
	uint64_t probe_descriptors;
	/*
	 * A process with threads cannot be specialized, and loses descriptors that are new. If the
	 * child handlers make either, the embryo waits in ours, and they run on the job's time.
	 */
	bool await_early;
	sigset_t preload_mask;
} self;

void template_fail(const char *format, ...)
{
	char message[1024];
	size_t length;
	va_list args;

	va_start(args, format);
	vsnprintf(message, sizeof(message), format, args);
	va_end(args);
	length = strlen(message);
	message[length] = '\n';
	_exit(write(STDERR_FILENO, message, length + 1) < 0 ? 2 : 1);
}

void *template_reserve(size_t size)
{
	void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE,
			    MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);

	if (memory == MAP_FAILED)
		template_fail("cannot reserve %zu bytes: %m", size);
	madvise(memory, size, MADV_NOHUGEPAGE);
	return memory;
}

char *template_take_variable(char **envp, const char *name)
{
	size_t length = strlen(name);
	char *value;

	while (*envp && (strncmp(*envp, name, length) != 0 || (*envp)[length] != '='))
		envp++;
	if (!*envp)
		return NULL;
	for (value = *envp + length + 1; *envp; envp++)
		envp[0] = envp[1];
	return value;
}

/* With no exit signal, so that nothing that the preload did to SIGCHLD matters. */
bool template_try_copy(int *status)
{
	pid_t pid = (pid_t)syscall(SYS_clone, 0, 0, 0, 0, 0);

	if (pid && (pid < 0 || TEMP_FAILURE_RETRY(waitpid(pid, status, __WALL)) < 0))
		template_fail("cannot fork: %s", strerrordesc_np(errno));
	return pid == 0;
}

/* Make one copy to see what the child handlers do. True in that copy. */
static bool probe_handlers(void)
{
	int status;

	if (template_try_copy(&status))
		return true;
	if (status == W_EXITCODE(PROBE_REFUSED, 0))
		_exit(1);
	self.await_early = status == W_EXITCODE(PROBE_AWAIT_EARLY, 0);
	if (status && !self.await_early)
		template_fail("a copy died in the preload's after-fork handlers: it %s",
			      ENDING(status));
	return false;
}

static _Noreturn void end_probe(void)
{
	if (!fallback_is_certain() && descriptors_refuse_shared())
		_exit(PROBE_REFUSED);
	if (threads_count() > 1 || descriptors_digest() != self.probe_descriptors)
		_exit(PROBE_AWAIT_EARLY);
	_exit(0);
}

static void report_ready(void)
{
	const char *reason = self.runtime->cold_reason;
	struct template_ready ready = {
		.size = sizeof(ready),
		.pid = getpid(),
		.flags = (self.watch.changed_early ? TEMPLATE_READY_CHANGED : 0) |
			 (self.watch.lost_file ? TEMPLATE_READY_LOST_FILE : 0) |
			 (self.narrowed ? TEMPLATE_READY_NARROWED : 0),
	};
	struct wire_message message = {
		.type = TEMPLATE_READY,
		.head = &ready,
		.head_size = sizeof(ready),
		.tail = reason,
		.tail_size = reason ? strlen(reason) + 1 : 0,
		.fds = self.watch.fds,
		.nr_fds = self.watch.nr_fds,
	};
	int ret = wire_send(TEMPLATE_CONTROL_FD, &message, 0);

	if (ret < 0)
		template_fail("cannot reach the daemon: %s", strerrordesc_np(-ret));
	for (size_t i = 0; i < self.watch.nr_fds; i++)
		close(self.watch.fds[i]);
}

/* With no plan to follow, at least fault in the checks that every child begins with. */
static void rehearse(void)
{
	struct template_reason unused;

	environment_differs(&unused);
	process_differs(&unused);
}

static void await_spec(void)
{
	if (self.serves_others)
		rights_leave_keyring();
	sandbox_enter_embryo(&self.setup);
	if (!prefault_embryo())
		rehearse();
	child_warm(&self.await);
	self.engine->await(&self.await);
	/* Before a fork handler can start a thread, which these steps would not reach. */
	sandbox_enter_child(&self.setup, child_notes(&self.await), self.await.notes_size);
}

static bool wants_image(void)
{
	return (self.setup.head.flags & TEMPLATE_HEAP_IMAGE) && self.runtime->make_image &&
	       !self.runtime->cold_reason;
}

static bool is_our_fork(void)
{
	return self.freezing && pthread_equal(self.freezer, pthread_self());
}

/* Runs after all other prepare handlers, which may have stopped their threads. */
static void before_fork(void)
{
	if (is_our_fork())
		threads_refuse_others();
}

static void in_forked_child(void)
{
	size_t robust_size;
	void *robust_list;

	if (!is_our_fork())
		return;
	self.freezing = false;
	self.is_probe = probe_handlers();
	if (self.is_probe) {
		descriptors_unshare();
		memory_unshare();
		self.probe_descriptors = descriptors_digest();
		return;
	}
	if (syscall(SYS_get_robust_list, 0, &robust_list, &robust_size) < 0)
		robust_list = NULL;
	if (wants_image())
		self.runtime->make_image();
	sandbox_enter_template(&self.setup);
	stack_wipe();
	report_ready();

	self.engine->serve();

	close(TEMPLATE_CONTROL_FD);
	if (robust_list)
		syscall(SYS_set_robust_list, robust_list, robust_size);
	descriptors_unshare();
	memory_unshare();
	if (self.await_early)
		await_spec();
}

static void take_precautions(const struct setup *setup)
{
	vet_begin(&setup->head);
	rights_lower(setup);
}

void template_attach(void)
{
	if (fcntl(TEMPLATE_CONTROL_FD, F_SETFD, FD_CLOEXEC) < 0)
		template_fail("this program is for zygoted to start");
	if (pthread_atfork(before_fork, NULL, in_forked_child))
		template_fail("cannot register a fork handler");
	process_attach();
	setup_peek(take_precautions);
}

bool template_attach_if_started(char **envp)
{
	if (!template_take_variable(envp, TEMPLATE_VARIABLE))
		return false;
	template_attach();
	return true;
}

/* No handler of the preload's may run in a template or an embryo. Other signals act as ever. */
static void block_handled_signals(void)
{
	struct sigaction action;
	sigset_t handled;

	sigemptyset(&handled);
	for (int signal = 1; signal < NSIG; signal++)
		if (sigaction(signal, NULL, &action) == 0 && action.sa_handler != SIG_DFL &&
		    action.sa_handler != SIG_IGN)
			sigaddset(&handled, signal);
	sigprocmask(SIG_BLOCK, &handled, &self.preload_mask);
}

static void restore_preload_mask(void)
{
	if (!sigisemptyset(&self.preload_mask))
		sigprocmask(SIG_BLOCK, &self.preload_mask, NULL);
}

static void prepare(const struct template_runtime *runtime)
{
	const struct template_setup *head = &self.setup.head;

	quiesce();
	rights_regain();
	self.serves_others = privileges_have(CAP_SETUID);
	if (self.serves_others)
		rights_seal_keyring();
	self.narrowed = process_prepare();
	self.runtime = runtime;
	self.watch = (struct watch){ 0 };
	setup_receive(&self.setup);
	if (!runtime->cold_reason)
		bus_prepare(&self.setup);
	vet_end(&self.setup);
	/* It has nothing to report, and a job may want the number. */
	if (runtime->cold_reason)
		close_fd(&self.setup.report_fd);
	descriptors_survey(&self.setup, &self.await);
	memory_survey();
	environment_prepare(&self.setup, runtime);
	if (!runtime->cold_reason)
		watch_prepare(&self.setup, &self.watch);
	sandbox_prepare(&self.setup);
	birth_prepare(&self.setup);

	self.engine = head->engine == TEMPLATE_ENGINE_MODULE ? &template_engine_module :
							       &template_engine_plain;
	self.engine->prepare(self.setup.engine_fd);
	child_prepare(&self.await, runtime->argv0);
	stack_locate();
	if (head->flags & TEMPLATE_HUGE_PAGES)
		heap_collapse(wants_image());
	if ((head->flags & TEMPLATE_PREFAULT) && !runtime->cold_reason)
		prefault_prepare();
	if (chdir("/") < 0)
		template_fail("cannot change to /: %m");
	block_handled_signals();
}

static void begin_job(struct template_job *job)
{
	bool is_warmup = self.await.cookie & TEMPLATE_COOKIE_WARMUP;

	if (!(self.await.cookie & TEMPLATE_COOKIE_SAMPLE))
		prefault_exclude();
	if (is_warmup)
		vet_begin(&self.setup.head);
	terminal_attach(self.await.cookie);
	fallback_check(&self.setup, self.runtime, job, self.await.cookie);
	terminal_split();
	environment_adopt();
	process_adopt();
	prefault_child(is_warmup);
	restore_preload_mask();
	bus_begin(&self.setup);
	debug_begin(self.await.cookie);
	sandbox_seal(&self.setup);
	errno = 0;
}

/* From here on it is like a process that the daemon has launched, some way into its preload. */
static void begin_offspring(const struct template_job *job)
{
	struct template_reason reason;

	if (prctl(PR_SET_PDEATHSIG, SIGKILL) < 0 ||
	    fcntl(TEMPLATE_CONTROL_FD, F_SETFD, FD_CLOEXEC) < 0)
		template_fail("cannot become a template: %m");
	if (!self.runtime->cold_reason &&
	    (environment_differs(&reason) || process_differs(&reason)))
		template_fail("its parent's preload does not suit it: %s", reason.text);
	close_fd(&self.setup.report_fd);
	free(self.setup.options);
	environment_adopt();
	process_attach();
	process_adopt();
	restore_preload_mask();
	environment_resume();
	watch_resume();
	prefault_resume();
	setup_peek(take_precautions);
	if (self.runtime->preload_more)
		self.runtime->preload_more(job);
}

__attribute__((noinline)) static void freeze(const struct template_runtime *runtime,
					     struct template_job *job)
{
	pid_t pid;

	prepare(runtime);
	self.freezer = pthread_self();
	self.freezing = true;
	pid = fork();
	if (pid < 0)
		template_fail("cannot fork: %m");
	/* Not exit(): what the preload would clean up now belongs to the template. */
	if (pid > 0)
		_exit(0);

	if (runtime->after_fork)
		runtime->after_fork();
	if (self.is_probe)
		end_probe();
	if (!self.await_early) {
		if (!__libc_single_threaded && threads_count() > 1)
			template_fail("an after-fork handler started a thread in some copies only");
		await_spec();
	}
	child_adopt(&self.await, job);
}

bool template_has_late_teardown(void)
{
	return self.engine == &template_engine_module;
}

void template_freeze(const struct template_runtime *runtime, struct template_job *job)
{
	for (;;) {
		/* What the preload left where the next frames go would survive in their gaps. */
		stack_wipe();
		freeze(runtime, job);
		if (!(self.await.cookie & TEMPLATE_COOKIE_OFFSPRING))
			return begin_job(job);
		begin_offspring(job);
	}
}
