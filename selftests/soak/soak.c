// SPDX-License-Identifier: GPL-2.0
/*
 * soak [--jobs N | --sabotage]: many jobs, while processes are killed at random.
 *
 * A tenth of the jobs warm the daemon up, and what it holds then is the base. Most follow, amid
 * kills. The last tenth are calm, so that a system server lives long enough to show a leak.
 */
#include "soak.h"

#include <inttypes.h>
#include <kselftest.h>
#include <signal.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <sys/param.h>
#include <sys/pidfd.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#define MIN_JOBS 200
#define MAX_JOBS 1000000000
#define MAX_JOBS_PER_KILL 100

#define TEMPLATES                                                                \
	"[template pooled]\nlibrary = files/worker.so\npool = 4\npool-max = 4\n" \
	"[template bare]\nlibrary = files/worker.so\npool = 0\npool-max = 0\nprefault = no\n"
#define SERVICES                                                                        \
	"[service " SERVICE "]\ntemplate = pooled\nentry = serve\nname = " SERVICE "\n" \
	"restart = always\nmax-crashes = 0\nattach-timeout = 60s\n"

struct soak soak;

static int clients[NR_CLIENTS]; /* pidfds */
static uint64_t firsts[NR_CLIENTS], nr_done;
static unsigned long nr_kills[NR_VICTIMS];

static void start_client(unsigned int index, uint64_t end)
{
	pid_t pid;

	firsts[index] = soak.ledger->next[index];
	fflush(NULL);
	pid = MUST(fork());
	if (!pid) {
		MUST(prctl(PR_SET_PDEATHSIG, SIGKILL));
		client_run(index, end);
	}
	clients[index] = MUST(pidfd_open(pid, 0));
}

static bool client_has_ended(unsigned int index, int options)
{
	siginfo_t info = { 0 };

	MUST(waitid(P_PIDFD, clients[index], &info, WEXITED | WNOWAIT | options));
	if (info.si_pid && info.si_status != (info.si_code == CLD_EXITED ? 0 : SIGKILL))
		die("client %u has failed; the daemon is gone, or has left a request unanswered",
		    index);
	return info.si_pid;
}

static void reap_client(unsigned int index)
{
	client_has_ended(index, 0);
	MUST(waitid(P_PIDFD, clients[index], &(siginfo_t){ 0 }, WEXITED));
	close(clients[index]);
}

static bool kill_client(uint64_t end)
{
	unsigned int index = random_below(NR_CLIENTS);

	MUST(pidfd_send_signal(clients[index], SIGKILL, NULL, 0));
	reap_client(index);
	for (uint64_t id = firsts[index]; id < soak.ledger->next[index]; id += NR_CLIENTS)
		soak.ledger->entries[id].is_orphan = !soak.ledger->entries[id].answers;
	start_client(index, end);
	return true;
}

static void await_job(uint64_t id)
{
	unsigned int index = id % NR_CLIENTS;

	while (soak.ledger->next[index] <= id && !client_has_ended(index, WNOHANG))
		usleep(in_guest() ? 5000 : 500);
}

/* The gate keeps the clients from running far past a kill that is slow in coming. */
static void kill_along(uint64_t end, uint64_t jobs_per_kill)
{
	for (uint64_t id = nr_done; id + jobs_per_kill <= end; id += jobs_per_kill) {
		enum victim kind = draw_victim();

		soak.ledger->gate = id + 3 * jobs_per_kill;
		await_job(id + random_below(jobs_per_kill));
		nr_kills[kind] += kind == VICTIM_CLIENT ? kill_client(end) : kill_victim(kind);
	}
}

/* With @jobs_per_kill 0 they are calm. */
static void run_jobs(uint64_t count, uint64_t jobs_per_kill)
{
	uint64_t end = nr_done + count;

	for (uint64_t id = nr_done; id < end; id++)
		soak.ledger->entries[id].is_calm = !jobs_per_kill;
	for (unsigned int i = 0; i < NR_CLIENTS; i++)
		start_client(i, end);
	if (jobs_per_kill)
		kill_along(end, jobs_per_kill);
	soak.ledger->gate = end;
	for (unsigned int i = 0; i < NR_CLIENTS; i++)
		reap_client(i);
	nr_done = end;
}

/* Jobs that may yet fail, with no kill among them. They cut a template's back-off short. */
static void recover(void)
{
	run_jobs(CALM_JOBS, CALM_JOBS + 1);
	await_rest();
}

static bool is_unanswered(uint64_t id, const struct entry *entry)
{
	return !entry->answers && !entry->is_orphan;
}

static bool is_answered_twice(uint64_t id, const struct entry *entry)
{
	return entry->answers > 1 || entry->starts > 1;
}

static bool ran_twice(uint64_t id, const struct entry *entry)
{
	return entry->runs > 1;
}

static bool is_misreported(uint64_t id, const struct entry *entry)
{
	if (entry->fate == FATE_REFUSED)
		return entry->runs || entry->starts;
	return entry->fate == FATE_STRANGE || (entry->fate && !entry->starts) ||
	       (entry->fate == FATE_EXITED && !entry->runs);
}

static bool fails_unprovoked(uint64_t id, const struct entry *entry)
{
	if (job_is_misdirected(id) || !entry->is_calm)
		return false;
	return !entry->runs || (entry->fate != FATE_EXITED && entry->fate != FATE_DETACHED) ||
	       (job_calls(id) && entry->call != CALL_ANSWERED);
}

static bool has_bad_call(uint64_t id, const struct entry *entry)
{
	return entry->servings > 1 || entry->call == CALL_STRANGE ||
	       (entry->call == CALL_ANSWERED && !entry->servings);
}

static void check_jobs(const char *name, bool (*is_bad)(uint64_t id, const struct entry *entry))
{
	uint64_t nr_bad = 0;

	for (uint64_t id = 0; id < nr_done; id++) {
		const struct entry *entry = &soak.ledger->entries[id];

		if (is_bad(id, entry) && ++nr_bad <= 5)
			printf("# job %" PRIu64 ": %u starts, %u answers, fate %u, %u runs, "
			       "call %u, %u servings\n",
			       id, entry->starts, entry->answers, entry->fate, entry->runs,
			       entry->call, entry->servings);
	}
	ksft_test_result(!nr_bad, "%s\n", name);
}

/* Some of it is given back late: by a timer, or after a grace period. */
static void check_usage(const char *name, bool (*is_flat)(const struct usage *before, FILE *notes),
			const struct usage *before)
{
	uint64_t deadline = now_ns() + (soak.sabotage ? 0 : PATIENCE_S / 4 * NSEC_PER_SEC);
	char text[4096] = "";
	bool flat;

	do {
		CLEANUP(close_file) FILE *notes = fmemopen(text, sizeof(text), "w");

		flat = is_flat(before, notes);
	} while (!flat && now_ns() < deadline && usleep(100000) == 0);
	fputs(text, stdout);
	ksft_test_result(flat, "%s\n", name);
}

static void show_totals(uint64_t began_ns)
{
	unsigned long fates[FATE_STRANGE + 1] = { 0 }, calls[CALL_STRANGE + 1] = { 0 };

	for (uint64_t id = 0; id < nr_done; id++) {
		fates[soak.ledger->entries[id].fate]++;
		calls[soak.ledger->entries[id].call]++;
	}
	printf("# %" PRIu64 " jobs in %.1f s: %lu exited, %lu detached, %lu killed, %lu refused, "
	       "%lu lost their client\n",
	       nr_done, (double)(now_ns() - began_ns) / NSEC_PER_SEC, fates[FATE_EXITED],
	       fates[FATE_DETACHED], fates[FATE_KILLED], fates[FATE_REFUSED], fates[FATE_UNKNOWN]);
	printf("# calls: %lu answered, %lu failed\n", calls[CALL_ANSWERED], calls[CALL_FAILED]);
	printf("# kills: %lu embryos or jobs, %lu clients, %lu templates, %lu system servers, "
	       "%lu services\n",
	       nr_kills[VICTIM_CHILD], nr_kills[VICTIM_CLIENT], nr_kills[VICTIM_TEMPLATE],
	       nr_kills[VICTIM_SERVER], nr_kills[VICTIM_SERVICE]);
}

static bool killed_every_kind(void)
{
	for (enum victim kind = 0; kind < (soak.has_channel ? NR_VICTIMS : VICTIM_SERVER); kind++)
		if (!nr_kills[kind])
			return false;
	return true;
}

/* Have the daemon keep memory and descriptors, and the kernel objects. */
static void hoard(void)
{
	char *large = format("A=%s", repeat('a', 2 << 20));

	for (int i = 0; i < 8; i++)
		zygoted_connect(&soak.zygoted);
	MUST(zygote_start_template(
		zygoted_connect(&soak.zygoted), "large",
		(const char *[]){ "program", "true", "lazy", "yes", "env", large, NULL }));
	for (int i = 0; i < 800; i++)
		MUST(eventfd(0, 0));
}

static void check_all(const struct usage *base)
{
	/* ASan holds freed memory back. */
	bool checks_memory = !getenv("ZYGOTE_TEST_REPORTS");

	ksft_set_plan(7 + soak.has_channel + checks_memory + in_guest());
	ksft_test_result(killed_every_kind(), "every_kind_of_process_was_killed\n");
	check_jobs("each_request_is_answered", is_unanswered);
	check_jobs("no_request_is_answered_twice", is_answered_twice);
	check_jobs("no_job_runs_twice", ran_twice);
	check_jobs("each_answer_is_true", is_misreported);
	check_jobs("jobs_succeed_once_the_kills_end", fails_unprovoked);
	if (soak.has_channel)
		check_jobs("each_call_ends_and_is_served_at_most_once", has_bad_call);
	if (checks_memory)
		check_usage("memory_is_flat", memory_is_flat, base);
	check_usage("descriptors_are_flat", descriptors_are_flat, base);
	if (in_guest())
		check_usage("slabs_are_flat", slabs_are_flat, base);
}

static void set_up(uint64_t nr_jobs)
{
	size_t size = sizeof(struct ledger) + (nr_jobs + 4UL * CALM_JOBS) * sizeof(struct entry);

	scratch_begin();
	soak.ledger_fd = MUST(memfd_create("ledger", MFD_CLOEXEC));
	MUST(ftruncate(soak.ledger_fd, size));
	soak.ledger = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_POPULATE,
			   soak.ledger_fd, 0);
	if (soak.ledger == MAP_FAILED)
		die("cannot map the ledger: %m");
	for (unsigned int i = 0; i < NR_CLIENTS; i++)
		soak.ledger->next[i] = i;
	soak.has_channel = streq(getenv("ZYGOTE_TEST_ENGINE") ?: "", "module");
	soak.zygoted.config = soak.has_channel ? TEMPLATES SERVICES : TEMPLATES;
	zygoted_start(&soak.zygoted);
}

static struct usage run_soak(uint64_t nr_jobs)
{
	uint64_t tenth = nr_jobs / 10, most = nr_jobs - 2 * tenth;
	uint64_t jobs_per_kill = MIN(most / KILLS_PER_DECK, MAX_JOBS_PER_KILL);
	struct usage base, young;

	run_jobs(tenth, jobs_per_kill);
	recover();
	base = usage_now();
	run_jobs(most, jobs_per_kill);
	recover();
	young = usage_now();
	base.memory_kb[WATCHED_SERVER] = young.memory_kb[WATCHED_SERVER];
	run_jobs(tenth, 0);
	await_rest();
	return base;
}

/* No kills, and a reason for each of the other checks to fail: see client.c too. */
static struct usage run_sabotage(void)
{
	struct usage base;

	run_jobs(CALM_JOBS, 0);
	await_rest();
	base = usage_now();
	hoard();
	return base;
}

int main(int argc, char **argv)
{
	uint64_t nr_jobs = in_guest() ? MIN_JOBS : 2000, began_ns = now_ns();
	struct usage base;

	soak.sabotage = argc == 2 && streq(argv[1], "--sabotage");
	if (argc == 3 && streq(argv[1], "--jobs"))
		nr_jobs = argv[2][strspn(argv[2], "0123456789")] ? 0 : strtoull(argv[2], NULL, 10);
	else if (argc > 1 && !soak.sabotage)
		die("usage: soak [--jobs N | --sabotage]");
	if (nr_jobs < MIN_JOBS || nr_jobs > MAX_JOBS)
		die("--jobs takes a number from %d to %d", MIN_JOBS, MAX_JOBS);
	ksft_print_header();
	set_up(nr_jobs);
	base = soak.sabotage ? run_sabotage() : run_soak(nr_jobs);
	show_totals(began_ns);
	check_all(&base);
	zygoted_stop(&soak.zygoted);
	ksft_finished();
}
