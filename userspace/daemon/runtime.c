// SPDX-License-Identifier: MIT
#include "daemon/runtime.h"

#include <argz.h>
#include <envz.h>
#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <sys/capability.h>
#include <sys/prctl.h>
#include <sys/resource.h>

#include "daemon/trusted.h"
#include "lib/signals.h"
#include "lib/startup.h"
#include "lib/template/embryo.h"
#include "runtime/program/path.h"

static char prefix[PATH_MAX];
static struct strings library, init_program;
static struct rlimit template_nofile;

/* A bare name of a library that is not in the directory is the linker's to find, and so native. */
static const struct abi *find_abi_in(int directory, const struct template_config *config)
{
	const char *search = envz_get(config->environment.data, config->environment.size, "PATH");
	const char *name = config->code.data;
	char path[PATH_MAX];

	if (config->abi)
		return config->abi;
	if (strchr(name, '/') || streq(config->runtime->name, "library"))
		return abi_of_file(directory, name) ?: abi_native();
	for (size_t length; search && *search; search += length + (search[length] == ':')) {
		length = strcspn(search, ":");
		snprintf(path, sizeof(path), "%.*s/%s", (int)length, search, name);
		if (faccessat(directory, path, X_OK, 0) == 0)
			return abi_of_file(directory, path) ?: abi_native();
	}
	return abi_native();
}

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
	char path[2 * PATH_MAX];

	snprintf(path, sizeof(path), "%s/libexec/zygote/%s", prefix, file);
	add(strings, path);
}

/* Those for other ABIs are in a directory each, if the compiler could build them. */
static void add_runtime(struct strings *argv, const struct abi *abi, const char *file)
{
	char path[64];

	if (abi == abi_native())
		return add_libexec(argv, file);
	snprintf(path, sizeof(path), "%s/%s", abi->name, file);
	add_libexec(argv, path);
	if (access(argv->data, F_OK) < 0)
		template_fail("its code is for %s, and Zygote was built without that ABI",
			      abi->name);
}

static void describe_program(const struct launch *launch, struct strings *argv, struct strings *env)
{
	add_runtime(argv, launch->abi, "zygote-program");
	add(argv, launch->cold ? "cold" : "warm");
	add_all(argv, &launch->config->code);
}

static void describe_library(const struct launch *launch, struct strings *argv, struct strings *env)
{
	add_runtime(argv, launch->abi, "zygote-library");
	add(argv, launch->cold ? "cold" : "warm");
	add(argv, launch->config->name);
	add_all(argv, &launch->config->code);
}

static void describe_python(const struct launch *launch, struct strings *argv, struct strings *env)
{
	add_libexec(argv, launch->cold ? "zygote-program" : "zygote-python");
	if (launch->cold)
		add(argv, "interpreter");
	add_all(argv, &launch->config->code);
	if (!launch->cold && template_config_python_args(launch->config, argv) < 0)
		template_fail("out of memory");
}

static void describe_command(const struct launch *launch, struct strings *argv, struct strings *env)
{
	add_all(argv, &launch->config->code);
	add(env, TEMPLATE_VARIABLE "=1");
}

const struct runtime runtimes[] = {
	{ "program", true, describe_program },
	{ "library", true, describe_library },
	{ "python", true, describe_python },
	{ "command", false, describe_command },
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

/* The template's directory waits at standard input, for enter_base(). */
static void set_up_descriptors(int control, int output, int base)
{
	setrlimit(RLIMIT_NOFILE, &template_nofile);
	if (dup2(output, STDOUT_FILENO) < 0 || dup2(output, STDERR_FILENO) < 0)
		_exit(1);
	if (dup2(base, STDIN_FILENO) < 0 || dup2(control, TEMPLATE_CONTROL_FD) < 0 ||
	    fcntl(TEMPLATE_CONTROL_FD, F_SETFD, 0) < 0 ||
	    close_range(STDERR_FILENO + 1, TEMPLATE_CONTROL_FD - 1, 0) < 0 ||
	    close_range(TEMPLATE_CONTROL_FD + 1, ~0U, 0) < 0)
		template_fail("cannot set up the template's descriptors: %m");
}

static void enter_base(const struct template_config *config)
{
	CLEANUP(close_fd) int null = open("/dev/null", O_RDONLY | O_CLOEXEC);
	const char *directory = config->directory.data;

	if (!(directory && *directory == '/') && fchdir(STDIN_FILENO) < 0)
		template_fail("cannot enter the template's directory: %m");
	if (null < 0 || dup2(null, STDIN_FILENO) < 0)
		template_fail("cannot open /dev/null: %m");
}

/* A change of identity clears this. */
static void die_with(pid_t daemon)
{
	if (prctl(PR_SET_PDEATHSIG, SIGKILL) < 0 || getppid() != daemon)
		_exit(1);
}

/* Root has all that it needs after an exec, and these would last into other users' jobs. */
static void disinherit(void)
{
	cap_t capabilities = cap_get_proc();

	if (!capabilities || cap_clear_flag(capabilities, CAP_INHERITABLE) < 0 ||
	    cap_set_proc(capabilities) < 0)
		template_fail("cannot clear the inheritable capabilities: %m");
	cap_free(capabilities);
}

static void drop_to(const struct identity *identity, pid_t daemon)
{
	int ret = identity_assume(identity);

	if (ret < 0)
		template_fail("cannot become uid %u: %s; that takes a daemon that is root",
			      identity->uid, strerror(-ret));
	die_with(daemon);
}

static void leave_daemon(pid_t daemon)
{
	sigset_t none;

	if (setsid() < 0)
		_exit(1);
	die_with(daemon);
	signals_reset(0);
	sigemptyset(&none);
	sigprocmask(SIG_SETMASK, &none, NULL);
}

/* $PWD keeps the links on the way there, which a deployment may point elsewhere. */
static void enter_directory(const char *directory, struct strings *env)
{
	CLEANUP(free_pointer) char *base = *directory == '/' ? NULL : getcwd(NULL, 0);
	CLEANUP(free_pointer) char *path = NULL;

	if (chdir(directory) < 0)
		template_fail("cannot enter directory %s: %m", directory);
	if (asprintf(&path, "%s%s%s", base ?: "", base ? "/" : "", directory) < 0 ||
	    envz_add(&env->data, &env->size, "PWD", path))
		template_fail("out of memory");
}

static void vet_preloaded(const char *name)
{
	if (strchr(name, '/'))
		template_vet_file(name);
}

/* What runs before a runtime can look for itself. A `command` has no runtime around it. */
static void vet_start(const struct template_config *config)
{
	char program[PATH_MAX];
	const char *word;

	template_vet_begin();
	template_vet_list(getenv("LD_LIBRARY_PATH"), ":;", template_vet_file);
	template_vet_list(getenv("LD_PRELOAD"), ": ", vet_preloaded);
	template_vet_list(getenv("LD_AUDIT"), ":", vet_preloaded);
	if (!template_vets() || !streq(config->runtime->name, "command"))
		return;
	find_program(program, config->code.data);
	template_vet_program(program);
	for_each_string(word, config->code.data, config->code.size)
		template_vet_word(word);
}

static _Noreturn void become_runtime(struct launch *launch, int control, int output, pid_t daemon)
{
	const struct template_config *config = launch->config;
	struct strings argv = { 0 }, env = { 0 };

	/* Once frozen, a template learns of the daemon's death from its engine. */
	leave_daemon(daemon);
	set_up_descriptors(control, output, config->base_fd);
	if (geteuid() == 0)
		disinherit();
	if (trusted_has_privilege() && rights_leave_keyring() < 0)
		template_fail("cannot leave the daemon's session keyring: %m");
	if (config->dropped)
		drop_to(&config->identity, daemon);
	enter_base(config);

	add_all(&env, &config->environment);
	if (config->directory.data)
		enter_directory(config->directory.data, &env);
	if (config->dropped)
		launch->abi = find_abi_in(AT_FDCWD, config);
	config->runtime->describe(launch, &argv, &env);
	environ = to_vector(&env);
	vet_start(config);
	execvp(argv.data, to_vector(&argv));
	template_fail("cannot run %s: %m", argv.data);
}

pid_t runtime_launch(struct launch *launch, int control, int output)
{
	pid_t daemon = getpid(), pid = fork();

	if (pid == 0)
		become_runtime(launch, control, output, daemon);
	return or_errno(pid);
}

static _Noreturn void become_own(const char *file, const int *fds, size_t nr_fds, pid_t daemon)
{
	const int first = STDERR_FILENO + 1, end = first + (int)nr_fds;
	int *moved = calloc(nr_fds, sizeof(*moved));
	struct strings argv = { 0 };

	leave_daemon(daemon);
	for (size_t i = 0; moved && i < nr_fds; i++)
		moved[i] = fcntl(fds[i], F_DUPFD_CLOEXEC, end);
	for (size_t i = 0; i < nr_fds; i++)
		if (!moved || dup2(moved[i], first + (int)i) < 0)
			template_fail("zygoted: cannot set up the descriptors of %s: %m", file);
	close_range(end, ~0U, 0);
	add_libexec(&argv, file);
	execve(argv.data, to_vector(&argv), (char *[]){ NULL });
	template_fail("zygoted: cannot run %s: %m", argv.data);
}

pid_t runtime_launch_own(const char *file, const int *fds, size_t nr_fds)
{
	pid_t daemon = getpid(), pid = fork();

	if (pid == 0)
		become_own(file, fds, nr_fds, daemon);
	return or_errno(pid);
}

/* Jobs can read a template's memory, so it gets only what start-up code needs. */
static bool is_passed(const struct template_config *config, const char *variable)
{
	static const char *const common[] = {
		"PATH", "HOME",	    "USER", "LOGNAME", "TMPDIR", "TZ",
		"LANG", "LANGUAGE", "LC_*", "PYTHON*", NULL,
	};
	const char *pattern;

	for_each_string(pattern, config->match_env.data, config->match_env.size)
		if (variable_matches(pattern, variable))
			return true;
	for (const struct startup_variable *known = startup_variables; known->pattern; known++)
		if (variable_matches(known->pattern, variable))
			return true;
	return variable_matches_any(common, variable);
}

/* What its `env` keys set is at the end of its environment, once the two have been merged. */
static size_t start_of_own_env(const struct template_config *config)
{
	const struct strings *all = &config->environment, *own = &config->env;
	size_t at = all->size - own->size;

	if (!own->size || own->size > all->size || (at && all->data[at - 1]))
		return all->size;
	return memcmp(all->data + at, own->data, own->size) == 0 ? at : all->size;
}

bool runtime_filter_env(struct template_config *config)
{
	struct strings *env = &config->environment;
	size_t kept = 0, before = env->size, own_at = start_of_own_env(config);

	for (size_t at = 0, size; at < env->size; at += size) {
		size = strlen(env->data + at) + 1;
		if (at < own_at && !is_passed(config, env->data + at))
			continue;
		memmove(env->data + kept, env->data + at, size);
		kept += size;
	}
	env->size = kept;
	config->has_starters_env = false;
	return kept < before;
}

int runtime_inherit_env(struct template_config *config)
{
	struct strings *env = &config->environment;

	for (char **variable = environ; *variable; variable++)
		if (is_passed(config, *variable) && argz_add(&env->data, &env->size, *variable))
			return -ENOMEM;
	return 0;
}

const struct abi *runtime_find_abi(const struct template_config *config)
{
	CLEANUP(close_fd)
	int directory = openat(config->base_fd, config->directory.data ?: ".",
			       O_PATH | O_DIRECTORY | O_CLOEXEC);

	return find_abi_in(directory, config);
}

const struct strings *runtime_library(void)
{
	return &library;
}

const struct strings *runtime_init_program(void)
{
	return &init_program;
}

static void locate(struct strings *path, const char *file)
{
	if (asprintf(&path->data, "%s/%s", prefix, file) < 0)
		log_fatal("out of memory");
	path->size = strlen(path->data) + 1;
}

void runtime_init(void)
{
	ssize_t length = readlink("/proc/self/exe", prefix, sizeof(prefix) - 1);
	char *slash = length > 0 ? memrchr(prefix, '/', length) : NULL;
	struct rlimit nofile;

	if (!slash)
		log_fatal("cannot read /proc/self/exe: %m");
	slash = memrchr(prefix, '/', slash - prefix) ?: slash;
	*slash = '\0';
	locate(&library, "lib/libzygote.so.0");
	locate(&init_program, "libexec/zygote/zygote-init");

	getrlimit(RLIMIT_NOFILE, &template_nofile);
	nofile = (struct rlimit){ template_nofile.rlim_max, template_nofile.rlim_max };
	setrlimit(RLIMIT_NOFILE, &nofile);
}
