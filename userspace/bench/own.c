// SPDX-License-Identifier: MIT
/*
 * An operator's own job, in a template of their running daemon. The cold runs go through that
 * daemon too, and so keep the template's sandbox and identity. A wrapper makes them cold, and
 * starts their clock just before it execs the real program, so that the detour is not held against
 * them.
 */
#include <fcntl.h>
#include <sys/mman.h>

#include "bench/daemon.h"
#include "bench/helpers/stamp.h"
#include "bench/spawn.h"
#include "lib/text.h"

#define FNV_BASIS 0xcbf29ce484222325ULL
#define FNV_PRIME 0x100000001b3ULL

struct run {
	uint64_t ns;
	int status;
	uint64_t digest; /* of its standard output */
};

static struct {
	const char *template;
	char **args;
	struct run expected;
	bool output_varies;
} job;

static struct {
	bool cold;
	struct zygote_client *client;
	struct zygote_command *command;
	struct daemon_status daemon;
	int null, output, stamp;
	uint64_t jobs_cpu_ns;
} self;

static int wrap_command(void)
{
	CLEANUP(free_pointer) char *stamp = prefix_path(HELPERS "/stamp");
	char quoted[PATH_MAX + 2];

	if (!stamp)
		return fail_memory();
	if (strchr(stamp, '\''))
		return fail(-EINVAL, "the wrapper's path has a quote in it: %s", ESCAPED(stamp));
	snprintf(quoted, sizeof(quoted), "'%s'", stamp);
	return zygote_command_set(self.command, "wrap", quoted) ?:
		       zygote_command_set_fd(self.command, STAMP_FD, self.stamp);
}

static int make_command(void)
{
	const unsigned int inherited =
		ZYGOTE_INHERIT_ALL & ~(ZYGOTE_INHERIT_STDIO | ZYGOTE_INHERIT_DESCRIPTORS);
	int ret = zygote_command_new(job.template, &self.command);

	ret = ret ?: zygote_command_inherit(self.command, inherited);
	ret = ret ?: zygote_command_set_fd(self.command, STDIN_FILENO, self.null);
	ret = ret ?: zygote_command_set_fd(self.command, STDOUT_FILENO, self.output);
	ret = ret ?: zygote_command_set_fd(self.command, STDERR_FILENO, self.null);
	for (char **arg = job.args; !ret && *arg; arg++)
		ret = zygote_command_add_arg(self.command, *arg);
	return ret ?: self.cold ? wrap_command() : 0;
}

static void own_stop(void *state)
{
	zygote_command_free(self.command);
	zygote_disconnect(self.client);
	close_fd(&self.null);
	close_fd(&self.output);
	close_fd(&self.stamp);
	memset(&self, 0, sizeof(self));
}

static int own_start(const void *work, const void *means, void **state)
{
	int ret;

	self.cold = *(const bool *)means;
	self.null = open("/dev/null", O_RDWR | O_CLOEXEC);
	self.output = memfd_create("output", MFD_CLOEXEC);
	self.stamp = memfd_create("stamp", MFD_CLOEXEC);
	if (self.null < 0 || self.output < 0 || self.stamp < 0)
		ret = fail(-errno, "cannot open the job's streams: %m");
	else
		ret = zygote_connect(NULL, 0, &self.client);
	ret = ret ?: daemon_ask(self.client, job.template, &self.daemon) ?: make_command();
	if (ret < 0)
		own_stop(NULL);
	*state = NULL;
	return ret;
}

static uint64_t digest_of(int fd)
{
	uint64_t digest = FNV_BASIS;
	unsigned char bytes[4096];
	ssize_t size;

	for (off_t at = 0; (size = pread(fd, bytes, sizeof(bytes), at)) > 0; at += size)
		for (ssize_t i = 0; i < size; i++)
			digest = (digest ^ bytes[i]) * FNV_PRIME;
	return digest;
}

static int empty(int fd)
{
	return ftruncate(fd, 0) || lseek(fd, 0, SEEK_SET) ?
		       fail(-errno, "cannot empty a file: %m") :
		       0;
}

static int run_once(struct run *run)
{
	struct zygote_job *handle = NULL;
	int ret = empty(self.output) ?: empty(self.stamp);
	struct stamp began = { .now_ns = now_ns() };
	uint64_t ended;

	ret = ret ?: zygote_spawn(self.client, self.command, 0, &handle) ?: zygote_job_wait(handle);
	ended = now_ns();
	if (ret == 0 && self.cold && pread(self.stamp, &began, sizeof(began), 0) != sizeof(began))
		ret = fail(-EIO, "the template's jobs cannot run the wrapper " HELPERS "/stamp");
	if (ret == 0 && !self.cold && zygote_job_cold_reason(handle))
		ret = fail(-EIO, "the job starts cold: %s", zygote_job_cold_reason(handle));
	if (ret == 0) {
		*run = (struct run){ ended - began.now_ns, zygote_job_status(handle),
				     digest_of(self.output) };
		self.jobs_cpu_ns +=
			zygote_job_user_ns(handle) + zygote_job_system_ns(handle) - began.cpu_ns;
	}
	zygote_job_free(handle);
	return ret;
}

static int own_settle(struct turn *turn)
{
	return daemon_await_pool(self.client, job.template, self.daemon.pid, turn);
}

static int own_turn(void *state, struct turn *turn)
{
	struct run run;
	int ret = 0;

	while (ret == 0 && turn_begin(turn, 1) && (ret = run_once(&run)) == 0) {
		if (run.status != job.expected.status)
			return fail(-EBADMSG, "the job's exit status is not that of its first run");
		if (!job.output_varies && run.digest != job.expected.digest)
			return fail(-EBADMSG, "the job's output is not that of its first run");
		turn_record(turn, run.ns);
		ret = rest(turn, self.cold ? NULL : own_settle);
	}
	return ret;
}

/* Without Zygote, a cold run would cost no daemon and no template anything. */
static int own_cpu_time(void *state, struct cpu_time *used)
{
	used->processes_ns = self.jobs_cpu_ns;
	if (self.cold)
		return 0;
	used->processes_ns += cpu_of(self.daemon.pid) + cpu_of(self.daemon.template);
	used->kernel_ns = cpu_of(find_kernel_thread("zygote_teardown"));
	return 0;
}

static int own_inspect(void *state, struct findings *findings)
{
	if (job.output_varies)
		findings_note(findings,
			      "only the status is checked, as two cold runs' output differs");
	if (job.expected.status)
		findings_note(findings, "the job fails, also when cold");
	return 0;
}

static const struct variant_ops own_ops = {
	.start = own_start,
	.take_turn = own_turn,
	.others_cpu = own_cpu_time,
	.inspect = own_inspect,
	.stop = own_stop,
};

static const struct variant warm = { "warm", &own_ops, &(const bool){ false }, LEARNING_ROUNDS };
static const struct variant cold = { "cold", &own_ops, &(const bool){ true }, 1 };

int own_scenario(const char *template, char **args, const struct scenario **scenario)
{
	static const struct scenario own = {
		.name = "template",
		.summary = "from a request to the exit status; your own job",
		.rounds = 200,
		.turns = 10,
		.variants = { &warm, &cold },
	};
	struct run again = { 0 };
	void *state;
	int ret;

	job.template = template;
	job.args = args;
	*scenario = &own;
	ret = own_start(NULL, cold.means, &state);
	if (ret < 0)
		return ret;
	ret = run_once(&job.expected) ?: run_once(&again);
	job.output_varies = again.digest != job.expected.digest;
	own_stop(state);
	return ret;
}
