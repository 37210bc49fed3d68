// SPDX-License-Identifier: MIT
#include "daemon/runtime.h"

#include <argz.h>
#include <envz.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <limits.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>

#include "lib/template/freeze.h"
#include "lib/template/protocol.h"

#define LIBEXEC_FROM_BIN "/libexec/zygote"

static char libexec[PATH_MAX];
static struct rlimit template_nofile;

/* Everything from here to runtime_launch() runs in the forked process, and fails by exiting. */

static void add(struct strings *strings, const char *string)
{
	if (argz_add(&strings->data, &strings->size, string))
		template_fail("out of memory");
}

static void add_all(struct strings *strings, const struct strings *more)
{
	const char *string;

	for_each_string(string, more->data, more->size)
		add(strings, string);
}

static void add_libexec(struct strings *strings, const char *file)
{
	char path[PATH_MAX + NAME_MAX + 1];

	snprintf(path, sizeof(path), "%s/%s", libexec, file);
	add(strings, path);
}

static void describe_program(const struct template_config *config, struct strings *argv,
			     struct strings *env)
{
	add_libexec(argv, "zygote-program");
	add_all(argv, &config->code);
}

static void describe_library(const struct template_config *config, struct strings *argv,
			     struct strings *env)
{
	add_libexec(argv, "zygote-library");
	add(argv, config->name);
	add_all(argv, &config->code);
}

static void describe_command(const struct template_config *config, struct strings *argv,
			     struct strings *env)
{
	add_all(argv, &config->code);
	add(env, TEMPLATE_VARIABLE "=1");
}

const struct runtime runtimes[] = {
	{ "program", describe_program },
	{ "library", describe_library },
	{ "command", describe_command },
	{ 0 },
};

static char **to_vector(const struct strings *strings)
{
	char **vector = calloc(argz_count(strings->data, strings->size) + 1, sizeof(*vector));

	if (!vector)
		template_fail("out of memory");
	argz_extract(strings->data, strings->size, vector);
	return vector;
}

static void merge_env(struct strings *env, const struct strings *more)
{
	if (envz_merge(&env->data, &env->size, more->data, more->size, true))
		template_fail("out of memory");
}

static void set_up_descriptors(int control, int output)
{
	int null;

	if (dup2(output, STDOUT_FILENO) < 0 || dup2(output, STDERR_FILENO) < 0)
		_exit(1);
	if (dup2(control, TEMPLATE_CONTROL_FD) < 0 || fcntl(TEMPLATE_CONTROL_FD, F_SETFD, 0) < 0 ||
	    close_range(STDERR_FILENO + 1, TEMPLATE_CONTROL_FD - 1, 0) < 0 ||
	    close_range(TEMPLATE_CONTROL_FD + 1, ~0U, 0) < 0)
		template_fail("cannot set up the template's descriptors: %m");
	null = open("/dev/null", O_RDONLY | O_CLOEXEC);
	if (null < 0 || dup2(null, STDIN_FILENO) < 0)
		template_fail("cannot open /dev/null: %m");
	setrlimit(RLIMIT_NOFILE, &template_nofile);
}

/* The system call, since libc refuses the two signals that it keeps; they too can be inherited. */
static void reset_signals(void)
{
	const uint64_t default_action[4] = { 0 };
	sigset_t none;

	for (int signal = 1; signal < NSIG; signal++)
		syscall(SYS_rt_sigaction, signal, default_action, NULL, sizeof(uint64_t));
	sigemptyset(&none);
	sigprocmask(SIG_SETMASK, &none, NULL);
}

static _Noreturn void become_runtime(const struct template_config *config, int control, int output,
				     pid_t daemon)
{
	struct strings argv = { 0 }, env = { 0 };
	int base_error = fchdir(config->base_fd) < 0 ? errno : 0;

	/* Once frozen, a template learns of the daemon's death from its engine. */
	if (setsid() < 0 || prctl(PR_SET_PDEATHSIG, SIGKILL) < 0 || getppid() != daemon)
		_exit(1);
	set_up_descriptors(control, output);
	reset_signals();
	if (base_error)
		template_fail("cannot enter the template's directory: %s", strerror(base_error));
	if (config->directory.data && chdir(config->directory.data) < 0)
		template_fail("cannot enter directory %s: %m", config->directory.data);

	merge_env(&env, &config->inherited_env);
	merge_env(&env, &config->env);
	config->runtime->describe(config, &argv, &env);
	environ = to_vector(&env);
	execvp(argv.data, to_vector(&argv));
	template_fail("cannot run %s: %m", argv.data);
}

pid_t runtime_launch(const struct template_config *config, int control, int output)
{
	pid_t daemon = getpid(), pid = fork();

	if (pid == 0)
		become_runtime(config, control, output, daemon);
	return or_errno(pid);
}

int runtime_inherit_env(struct strings *env)
{
	/* Jobs can read a template's memory, so it gets only what start-up code needs. */
	static const char *const passed[] = {
		"PATH=*", "HOME=*", "TMPDIR=*", "TZ=*", "LANG=*", "LANGUAGE=*", "LC_*", "LD_*",
	};

	for (char **variable = environ; *variable; variable++)
		for (size_t i = 0; i < ARRAY_SIZE(passed); i++)
			if (fnmatch(passed[i], *variable, 0) == 0 &&
			    argz_add(&env->data, &env->size, *variable))
				return -ENOMEM;
	return 0;
}

void runtime_init(void)
{
	ssize_t length = readlink("/proc/self/exe", libexec, PATH_MAX - sizeof(LIBEXEC_FROM_BIN));
	char *slash = length > 0 ? memrchr(libexec, '/', length) : NULL;
	struct rlimit nofile;

	if (!slash)
		log_fatal("cannot read /proc/self/exe: %m");
	slash = memrchr(libexec, '/', slash - libexec) ?: slash;
	memcpy(slash, LIBEXEC_FROM_BIN, sizeof(LIBEXEC_FROM_BIN));

	getrlimit(RLIMIT_NOFILE, &template_nofile);
	nofile = (struct rlimit){ template_nofile.rlim_max, template_nofile.rlim_max };
	setrlimit(RLIMIT_NOFILE, &nofile);
}
