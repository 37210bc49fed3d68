// SPDX-License-Identifier: MIT
/*
 * Killing a session, for which the kernel has no call: walk /proc, a slice in each turn of the
 * loop. One pass serves all doomed sessions. Members may fork meanwhile, so a session is done only
 * after a whole pass has found none alive.
 */
#include "daemon/session.h"

#include <dirent.h>
#include <poll.h>
#include <signal.h>
#include <sys/pidfd.h>

#include "daemon/handover.h"
#include "daemon/log.h"
#include "daemon/procfs.h"

#define SLICE 256
#define SLICE_PAUSE_NS 50000
#define PASS_PAUSE_NS (5 * NSEC_PER_MSEC)
#define EXIT_PAUSE_NS (20 * NSEC_PER_MSEC)
#define MAX_DESCENDANTS 256
/* For members that cannot be killed, or take long to die. */
#define MAX_PASSES 32

struct session {
	pid_t id;
	uint64_t created_ns; /* of its job */
	uint64_t birth;	     /* of its leader, if that is not the job */
	unsigned int passes;
	bool found;
};

/* The first @nr_sought are sorted, and this pass looks for them. The rest wait for the next. */
static struct session *sessions;
static size_t nr_sessions, nr_sought, capacity;
static DIR *proc;

static int compare(const void *a, const void *b)
{
	return ((const struct session *)a)->id - ((const struct session *)b)->id;
}

/* Once all of its members are gone, a session's number can go to a stranger. */
static bool is_reused(const struct session *session)
{
	const struct job *job = job_by_pid(session->id);
	struct kinship leader;

	if (job && !job->reaped && job->created_ns == session->created_ns)
		return false;
	if (getsid(session->id) < 0)
		return false;
	return !session->birth ||
	       (procfs_kinship(session->id, &leader) && leader.birth != session->birth);
}

static void visit(pid_t pid)
{
	struct session key = { .id = getsid(pid) };
	struct session *session = bsearch(&key, sessions, nr_sought, sizeof(key), compare);
	CLEANUP(close_fd) int pidfd = -1;

	if (!session || is_reused(session))
		return;
	pidfd = pidfd_open(pid, 0);
	if (pidfd < 0) {
		session->found |= errno != ESRCH;
		return;
	}
	/* In this order: if it still lives, the session was that of the pidfd's process. */
	if (getsid(pid) != session->id || poll(&(struct pollfd){ pidfd, POLLIN, 0 }, 1, 0) != 0)
		return;
	session->found = true;
	pidfd_send_signal(pidfd, SIGKILL, NULL, 0);
}

static bool begin_pass(void)
{
	qsort(sessions, nr_sessions, sizeof(*sessions), compare);
	nr_sought = 0;
	for (size_t i = 0; i < nr_sessions; i++) {
		struct session *last = nr_sought ? &sessions[nr_sought - 1] : NULL;

		if (!last || last->id != sessions[i].id)
			sessions[nr_sought++] = sessions[i];
		else if (last->created_ns < sessions[i].created_ns)
			*last = sessions[i];
	}
	nr_sessions = nr_sought;
	proc = opendir("/proc");
	if (proc)
		return true;
	log_line("cannot look for what %zu killed jobs started: /proc: %m", nr_sessions);
	nr_sessions = 0;
	return false;
}

static void end_pass(void)
{
	size_t kept = 0;

	closedir(proc);
	proc = NULL;
	for (size_t i = 0; i < nr_sessions; i++) {
		struct session session = sessions[i];

		if (i < nr_sought && (!session.found || ++session.passes == MAX_PASSES))
			continue;
		session.found = false;
		sessions[kept++] = session;
	}
	nr_sessions = kept;
}

/* False at the end of /proc. */
static bool visit_slice(void)
{
	for (int i = 0; i < SLICE; i++) {
		const struct dirent *entry = readdir(proc);
		pid_t pid;

		if (!entry)
			return false;
		pid = (pid_t)strtol(entry->d_name, NULL, 10);
		if (pid > 0)
			visit(pid);
	}
	return true;
}

static void scan(struct loop_timer *timer)
{
	if (!proc && !begin_pass())
		return;
	if (visit_slice())
		return timer_start(timer, SLICE_PAUSE_NS);
	end_pass();
	if (nr_sessions)
		timer_start(timer, PASS_PAUSE_NS);
}

static void doom(struct session session, uint64_t delay_ns)
{
	static struct loop_timer timer = { .fire = scan, .link = LIST_INIT(timer.link) };

	if (nr_sessions == capacity) {
		struct session *grown = reallocarray(sessions, 2 * capacity + 16, sizeof(*grown));

		if (!grown)
			return log_line("cannot look for the members of session %d: %m",
					session.id);
		sessions = grown;
		capacity = 2 * capacity + 16;
	}
	sessions[nr_sessions++] = session;
	if (!timer_running(&timer))
		timer_start(&timer, delay_ns);
}

/* Only those that a descendant leads: one that an embryo started is in the template's. */
static void doom_descendants(const struct job *job)
{
	pid_t pids[MAX_DESCENDANTS], parents[MAX_DESCENDANTS];
	struct kinship kinship;
	size_t count = 1;

	pids[0] = job->pid;
	parents[0] = getpid();
	for (size_t i = 0; i < count; i++) {
		if (!procfs_kinship(pids[i], &kinship) || kinship.parent != parents[i])
			continue;
		if (i > 0 && kinship.session == pids[i])
			doom((struct session){ .id = pids[i],
					       .created_ns = job->created_ns,
					       .birth = kinship.birth },
			     0);
		for (size_t more = procfs_children(pids[i], pids + count, MAX_DESCENDANTS - count);
		     more; more--)
			parents[count++] = pids[i];
	}
}

/* After an exit there is as a rule nothing to find, so one pass is to serve many jobs. */
void session_kill(const struct job *job)
{
	doom((struct session){ .id = job->pid, .created_ns = job->created_ns },
	     job->reaped ? EXIT_PAUSE_NS : 0);
	if (!job->reaped)
		doom_descendants(job);
}

static const struct field session_fields[] = {
	FIELD(number, struct session, id),
	FIELD(number, struct session, created_ns),
	FIELD(number, struct session, birth),
	FIELD(number, struct session, passes),
	{ 0 },
};

void sessions_save(const char *name)
{
	for (size_t i = 0; i < nr_sessions; i++)
		image_put_record(name, session_fields, &sessions[i]);
}

void session_load(const struct item *record)
{
	struct session session = { 0 };

	image_get_fields(record, session_fields, &session);
	doom(session, 0);
}
