// SPDX-License-Identifier: MIT
/* The life of a record: starting its process, holding its callers, and what follows an exit. */
#include <signal.h>
#include <sys/param.h>
#include <sys/wait.h>

#include "lib/back_off.h"
#include "system/host.h"

#define MAX_BACK_OFF_NS (30 * NSEC_PER_SEC)
/* The most of a back-off that a caller sits out. */
#define CALLERS_BACK_OFF_NS NSEC_PER_SEC
/* A process whose only thread is busy does not notice that the server is new. */
#define REATTACH_TIMEOUT_NS (600 * NSEC_PER_SEC)

#define NAME(record) ((record)->service->config.name)

struct list records = LIST_INIT(records);
uint64_t last_process_id;

struct record *record_new(struct service *service, uid_t for_uid, gid_t for_gid)
{
	struct record *record = malloc(sizeof(*record));

	if (!record)
		return NULL;
	*record = (struct record){
		.service = service, .for_uid = for_uid, .for_gid = for_gid, .last.status = -1
	};
	list_init(&record->callers);
	list_append(&records, &record->link);
	service->nr_records++;
	return record;
}

void record_free(struct record *record)
{
	record->service->nr_records--;
	list_remove(&record->link);
	free(record);
}

static bool is_per_call(const struct record *record)
{
	return record->service->config.instance == INSTANCE_PER_CALL;
}

bool record_is_wanted(const struct record *record)
{
	return record->is_wanted || !list_empty(&record->callers);
}

static void enter(struct record *record, enum record_state state, uint64_t timeout_ns)
{
	if (record->state == RECORD_RUNNING)
		host_detach(record);
	record->state = state;
	record->deadline_ns = time_after(host_now(), timeout_ns);
}

static void hurry(struct record *record)
{
	uint64_t limit_ns = record->state == RECORD_STOPPED ?
				    CALLERS_BACK_OFF_NS :
				    record->service->config.attach_timeout_ns;

	if (record->state == RECORD_STOPPED || record->state == RECORD_ATTACHING)
		record->deadline_ns = MIN(record->deadline_ns, time_after(host_now(), limit_ns));
}

static void describe_bad(const struct record *record, char *text, size_t size)
{
	snprintf(
		text, size,
		"is marked bad after %u crashes; it last %s; `zygote service start %s` tries again",
		record->crashes, record->last.text, NAME(record));
}

void record_hold(struct record *record, struct caller *caller)
{
	char cause[2 * sizeof(record->last.text)];

	record->used_ns = host_now();
	if (record->state == RECORD_RUNNING) {
		host_answer(caller, record);
		return;
	}
	list_append(&record->callers, &caller->link);
	hurry(record);
	if (record->state != RECORD_BAD)
		return;
	describe_bad(record, cause, sizeof(cause));
	record_disappoint(record, -EHOSTDOWN, cause);
}

static void set_ending(struct record *record, int status, const char *text)
{
	record->last.status = status;
	snprintf(record->last.text, sizeof(record->last.text), "%s", text);
	if (is_per_call(record))
		record->service->own->last = record->last;
}

/* Its process is gone, or never came, and nobody asked for that. */
static void rest(struct record *record, bool has_failed)
{
	unsigned int policy = record->service->config.restart;

	record->has_failed = has_failed;
	record->is_wanted =
		policy == RESTART_ALWAYS || (policy == RESTART_ON_FAILURE && has_failed);
	enter(record, RECORD_STOPPED, back_off_take(&record->back_off_ns, MAX_BACK_OFF_NS));
	if (!list_empty(&record->callers))
		hurry(record);
}

/* It is no crash, so it never leads to a bad mark: what is amiss may mend without it. */
/* NOLINTNEXTLINE(misc-no-recursion): as deep as the requirements, which have no cycle */
static void could_not_start(struct record *record, const char *problem)
{
	char text[sizeof(record->last.text)];

	snprintf(text, sizeof(text), "could not start: %.560s", problem);
	host_log("service '%s' %s", NAME(record), text);
	set_ending(record, -1, text);
	record_disappoint(record, -EHOSTDOWN, text);
	rest(record, true);
}

/* NOLINTNEXTLINE(misc-no-recursion) */
static void lacks(struct record *record, const struct record *required, const char *cause)
{
	char problem[sizeof(record->last.text)];

	snprintf(problem, sizeof(problem), "it requires '%s', which %.500s", NAME(required), cause);
	could_not_start(record, problem);
}

/* Once is enough: two that kept failing in turns would otherwise never both be there. */
static bool has_come_for(const struct record *required, const struct record *record)
{
	return required->state == RECORD_RUNNING || required->attached_ns > record->since_ns;
}

static bool waits_for(const struct record *record, const struct record *other)
{
	const struct service *service = record->service;

	for (size_t i = 0; record->state == RECORD_WAITING && i < service->config.nr_required; i++)
		if (service->required[i]->own == other)
			return !has_come_for(other, record);
	return false;
}

/* NOLINTNEXTLINE(misc-no-recursion) */
void record_disappoint(struct record *record, int error, const char *cause)
{
	char message[3 * sizeof(record->last.text)];
	struct caller *caller;
	struct record *other;

	snprintf(message, sizeof(message), "service '%s' %s", NAME(record), cause);
	while ((caller = list_pop(&record->callers, struct caller, link)))
		host_refuse(caller, error, message);
	record->is_wanted = false;
	record->service->is_booting = false;
	list_for_each(other, &records, link)
		if (waits_for(other, record))
			lacks(other, record, cause);
}

void record_pardon(struct record *record)
{
	record->crashes = 0;
	record->back_off_ns = 0;
	if (record_is_down(record))
		enter(record, RECORD_STOPPED, 0);
}

static void begin_stopping(struct record *record, enum stop_cause cause)
{
	enter(record, RECORD_STOPPING, record->service->config.stop_timeout_ns);
	record->stop_cause = cause;
}

static void kill_process(struct record *record)
{
	host_signal(record->id, true);
	record->is_killed = true;
	record->deadline_ns = time_after(host_now(), STABLE_NS);
}

void record_stop(struct record *record, const char *reason)
{
	if (record->state == RECORD_WAITING)
		enter(record, RECORD_STOPPED, 0);
	if (record->state == RECORD_STOPPING && record->stop_cause == STOP_OBJECT_DIED)
		host_signal(record->id, false);
	record->stop_cause = STOP_ASKED;
	if (!record->id || record->state == RECORD_STOPPING)
		return;
	if (reason)
		host_log("service '%s': stopping pid %d: %s", NAME(record), record->pid, reason);
	begin_stopping(record, STOP_ASKED);
	host_signal(record->id, false);
}

static void begin_process(struct record *record, uint64_t id)
{
	record->id = id;
	record->is_wanted = false;
	record->is_adopted = record->has_attached = false;
	record->is_killed = record->is_probing = false;
	record->probed_ns = 0;
	enter(record, RECORD_SPAWNING, NEVER);
}

static void spawn(struct record *record)
{
	begin_process(record, ++last_process_id);
	record->starts = is_per_call(record) ? ++record->service->own->starts : record->starts + 1;
	host_spawn(record);
}

void record_started(struct record *record, const struct system_process *process)
{
	record->pid = process->pid;
	record->uid = process->uid;
	record->is_wrapped = process->is_wrapped;
	if (record->state == RECORD_SPAWNING)
		enter(record, RECORD_ATTACHING, record->service->config.attach_timeout_ns);
}

void record_adopt(struct record *record, uint64_t id, const struct system_process *process)
{
	struct service *service = record->service;

	begin_process(record, id);
	record->starts = process->starts;
	if (is_per_call(record))
		service->own->starts = MAX(service->own->starts, process->starts);
	if (process->pid)
		record_started(record, process);
	if (!process->has_attached)
		return;
	service->is_booting = false;
	record->is_adopted = true;
	record->since_ns = host_now();
	record->deadline_ns = record->since_ns + REATTACH_TIMEOUT_NS;
}

void record_attached(struct record *record)
{
	bool is_heard = false;
	struct caller *caller;

	enter(record, RECORD_RUNNING, NEVER);
	record->has_attached = true;
	record->is_wanted = record->has_failed = record->service->is_booting = false;
	record->attached_ns = record->used_ns = host_now();
	while ((caller = list_pop(&record->callers, struct caller, link)))
		is_heard |= host_answer(caller, record);
	if (!is_per_call(record))
		host_log("service '%s': running, pid %d", NAME(record), record->pid);
	else if (!is_heard && !record->is_adopted)
		record_stop(record, NULL);
}

/* As a rule it is exiting, and a signal would hide how. A per-call one has had its call. */
void record_object_died(struct record *record)
{
	if (is_per_call(record))
		record_stop(record, NULL);
	else
		begin_stopping(record, STOP_OBJECT_DIED);
}

static void describe_exit(int status, const char *when, char *text, size_t size)
{
	const char *signal = WIFSIGNALED(status) ? sigabbrev_np(WTERMSIG(status)) : NULL;

	if (WIFEXITED(status))
		snprintf(text, size, "exited with status %d%s", WEXITSTATUS(status), when);
	else if (signal)
		snprintf(text, size, "was killed by SIG%s%s", signal, when);
	else
		snprintf(text, size, "was killed by signal %d%s", WTERMSIG(status), when);
}

static void count_crash(struct record *record)
{
	unsigned int limit = record->service->config.max_crashes;
	char cause[2 * sizeof(record->last.text)];

	if (++record->crashes < limit || !limit)
		return;
	enter(record, RECORD_BAD, NEVER);
	describe_bad(record, cause, sizeof(cause));
	host_log("service '%s' %s", NAME(record), cause);
	record_disappoint(record, -EHOSTDOWN, cause);
}

static void ended_unasked(struct record *record, int status)
{
	bool timed_out =
		record->state == RECORD_STOPPING && record->stop_cause == STOP_NOT_ATTACHED;
	bool is_early = !record->has_attached && !record->is_adopted && !timed_out;
	char text[sizeof(record->last.text)];

	describe_exit(status, is_early ? " before it attached" : "", text, sizeof(text));
	if (!timed_out) {
		set_ending(record, status, text);
		host_log("service '%s' %s", NAME(record), text);
	}
	if (is_early)
		record_disappoint(record, -EHOSTDOWN, text);
	if (record->has_attached && host_now() - record->attached_ns > STABLE_NS)
		record_pardon(record);
	rest(record, status || is_early || timed_out);
	if (record->has_failed)
		count_crash(record);
	else
		record->crashes = 0;
}

void record_ended(struct record *record, int status, const char *problem)
{
	char text[sizeof(record->last.text)];

	record->id = 0;
	record->pid = 0;
	if (record->state == RECORD_STOPPING && record->stop_cause == STOP_ASKED) {
		describe_exit(status, " after it was told to stop", text, sizeof(text));
		set_ending(record, problem ? -1 : status, problem ? "was stopped" : text);
		enter(record, RECORD_STOPPED, 0);
	} else if (problem) {
		could_not_start(record, problem);
	} else {
		ended_unasked(record, status);
	}
	record->is_wanted |= record->service->is_booting;
}

static void attach_timed_out(struct record *record)
{
	uint64_t timeout_ns = record->is_adopted ? REATTACH_TIMEOUT_NS :
						   record->service->config.attach_timeout_ns;
	char text[sizeof(record->last.text)];

	if (record->is_adopted && host_now() < record->since_ns + timeout_ns) {
		record->deadline_ns = record->since_ns + timeout_ns;
		record_disappoint(record, -EHOSTDOWN,
				  "is too busy to attach to the new system server; try again");
		return;
	}
	snprintf(text, sizeof(text), "did not attach within %gs, and was killed",
		 (double)timeout_ns / NSEC_PER_SEC);
	host_log("service '%s' %s", NAME(record), text);
	set_ending(record, SIGKILL, text);
	record->has_failed = true;
	record_disappoint(record, -EHOSTDOWN, text);
	begin_stopping(record, STOP_NOT_ATTACHED);
	kill_process(record);
}

static void stop_timed_out(struct record *record)
{
	if (record->is_killed)
		record_disappoint(record, -EHOSTDOWN,
				  "cannot start: its last process does not die");
	kill_process(record);
}

/* True if it has made one wanted, or is WAITING no longer. */
static bool gather_required(struct record *record)
{
	char cause[2 * sizeof(record->last.text)];
	bool has_all = true, has_asked = false;

	for (size_t i = 0; i < record->service->config.nr_required; i++) {
		struct record *required = record->service->required[i]->own;

		if (has_come_for(required, record))
			continue;
		if (required->state == RECORD_BAD) {
			describe_bad(required, cause, sizeof(cause));
			lacks(record, required, cause);
			return true;
		}
		has_all = false;
		has_asked |= !required->is_wanted;
		required->is_wanted = true;
		hurry(required);
	}
	if (has_all)
		spawn(record);
	return has_all || has_asked;
}

uint64_t record_deadline(const struct record *record)
{
	return record->state == RECORD_STOPPED && !record_is_wanted(record) ? NEVER :
									      record->deadline_ns;
}

bool record_advance(struct record *record)
{
	if (record->state == RECORD_WAITING)
		return gather_required(record);
	if (record_deadline(record) > host_now())
		return false;
	if (record->state == RECORD_ATTACHING) {
		attach_timed_out(record);
	} else if (record->state == RECORD_STOPPING) {
		stop_timed_out(record);
	} else {
		enter(record, RECORD_WAITING, NEVER);
		record->since_ns = host_now();
	}
	return true;
}
