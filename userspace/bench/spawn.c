// SPDX-License-Identifier: MIT
#include "bench/spawn.h"

#include <fcntl.h>
#include <inttypes.h>
#include <sched.h>
#include <sys/wait.h>

#include "lib/text.h"

/* Longer than the daemon's idea of a burst, and than the module's delay before a teardown. */
#define REST_MS 15
/* Page tables, stack and all. */
#define BYTES_PER_PROCESS (256ULL << 10)
#define DESCRIPTORS_PER_CLIENT 6
#define GROUPBY_SHOPS 7
#define GROUPBY_ROWS 1000

static const char *const gap_names[NR_GAPS] = {
	[GAP_NET] = "a network namespace",     [GAP_MNT] = "a mount namespace",
	[GAP_PID] = "a pid namespace",	       [GAP_IPC] = "an IPC namespace",
	[GAP_UTS] = "a UTS namespace",	       [GAP_TMP] = "a private /tmp",
	[GAP_PROC] = "a private /proc",	       [GAP_READ] = "its limits on reading",
	[GAP_WRITE] = "its limits on writing", [GAP_SECCOMP] = "a seccomp filter",
	[GAP_PRIVILEGES] = "no_new_privs",
};

static struct workshop workshop;
static int reports = -1;
static unsigned int *under_way; /* for each client */
static char pages_text[16], outside[NR_PLACES * 24];

void sleep_ms(unsigned int ms)
{
	usleep(ms * 1000);
}

int rest(struct turn *turn, int (*settle)(struct turn *turn))
{
	uint64_t began = now_ns(), cpu = own_cpu();
	int ret;

	sleep_ms(REST_MS);
	ret = settle ? settle(turn) : 0;
	turn->rest_cpu_ns += own_cpu() - cpu;
	turn->rest_ns += now_ns() - began;
	return ret;
}

void ticket_end(struct workshop *shop, struct ticket *ticket, int status)
{
	ticket->ended_ns = now_ns();
	ticket->status = status;
	ticket->next_ended = shop->ended;
	shop->ended = ticket;
}

static uint64_t heap_pages(const struct spawn_work *work)
{
	return ((uint64_t)work->heap_mib << 20) / HEAP_PAGE;
}

static uint64_t expected_digest(const struct spawn_work *work, uint64_t serial)
{
	uint64_t digest = heap_pages(work);

	for (uint64_t i = 0; i < work->written_pages; i++)
		digest += job_page(serial, i, work->written_pages, heap_pages(work));
	for (uint64_t row = 0; work->python && row < GROUPBY_ROWS; row += GROUPBY_SHOPS)
		digest += row + serial;
	return digest;
}

/* A job reports before it ends, so what is not in the pipe by then will never be. */
static bool find_report(struct workshop *shop, const struct ticket *ticket)
{
	struct job_report read_now[64];

	while (ticket->report.serial != ticket->serial) {
		ssize_t size = read(reports, read_now, sizeof(read_now));

		if (size <= 0)
			return false;
		for (size_t i = 0; i < size / sizeof(*read_now); i++)
			shop->tickets[read_now[i].serial % shop->nr_tickets].report = read_now[i];
	}
	return true;
}

static int check(struct workshop *shop, const struct ticket *ticket)
{
	const struct job_report *report = &ticket->report;
	int status = ticket->status;

	if (WIFSIGNALED(status))
		return fail(-EBADMSG, "a job was killed by signal %d", WTERMSIG(status));
	if (WEXITSTATUS(status) != job_status(ticket->serial))
		return fail(-EBADMSG, "a job exited with %d, not %d", WEXITSTATUS(status),
			    job_status(ticket->serial));
	if (!find_report(shop, ticket))
		return fail(-EBADMSG, "a job gave no report");
	if (report->digest != expected_digest(shop->work, ticket->serial))
		return fail(-EBADMSG, "a job's result is wrong");
	if (report->gaps)
		return fail(-EBADMSG, "a job's sandbox lacks %s",
			    gap_names[__builtin_ctzll(report->gaps) % NR_GAPS]);
	if (report->entry_ns < ticket->began_ns || report->end_ns > ticket->ended_ns)
		return fail(-EBADMSG, "a job ran before its request, or after its exit");
	return 0;
}

static int submit(struct workshop *shop, unsigned int client)
{
	struct ticket *first = &shop->tickets[(size_t)client * shop->batch];
	uint64_t now;

	for (struct ticket *ticket = first; ticket < first + shop->batch; ticket++) {
		ticket->serial += shop->nr_tickets;
		snprintf(ticket->serial_text, sizeof(ticket->serial_text), "%" PRIu64,
			 ticket->serial);
	}
	under_way[client] = shop->batch;
	now = now_ns();
	for (struct ticket *ticket = first; ticket < first + shop->batch; ticket++)
		ticket->began_ns = now;
	return shop->spawner->submit(shop, first);
}

static int account(struct workshop *shop, struct turn *turn, const struct ticket *ticket)
{
	bool to_entry = shop->work->timing == TO_ENTRY;
	int ret = check(shop, ticket);

	if (ret < 0)
		return ret;
	turn_record(turn,
		    (to_entry ? ticket->report.entry_ns : ticket->ended_ns) - ticket->began_ns);
	if (--under_way[ticket->client] == 0 && shop->work->timing == SUSTAINED &&
	    turn_begin(turn, shop->batch))
		return submit(shop, ticket->client);
	return 0;
}

static int finish_all(struct workshop *shop, struct turn *turn)
{
	int ret = 0;

	while (ret == 0 && turn->ended < turn->begun) {
		struct ticket *ticket = shop->ended;

		if (ticket) {
			shop->ended = ticket->next_ended;
			ret = account(shop, turn, ticket);
		} else {
			ret = shop->spawner->collect(shop);
		}
	}
	return ret;
}

static int run_paced(struct workshop *shop, struct turn *turn)
{
	static unsigned int client;
	int ret = 0;

	while (ret == 0 && turn_begin(turn, shop->batch)) {
		ret = submit(shop, client++ % shop->nr_clients) ?: finish_all(shop, turn);
		ret = ret ?: rest(turn, shop->spawner->settle);
	}
	return ret;
}

static int run_flat_out(struct workshop *shop, struct turn *turn)
{
	int ret = 0;

	for (unsigned int i = 0; !ret && i < shop->nr_clients && turn_begin(turn, shop->batch); i++)
		ret = submit(shop, i);
	return ret ?: finish_all(shop, turn);
}

/* A turn found the pool full, and so the clock runs until it is full again. */
static int run_sustained(struct workshop *shop, struct turn *turn)
{
	int ret = run_flat_out(shop, turn);

	if (ret == 0 && shop->spawner->settle)
		ret = shop->spawner->settle(turn);
	return ret ?: rest(turn, NULL);
}

static int spawn_turn(void *state, struct turn *turn)
{
	struct workshop *shop = state;

	return shop->work->timing == SUSTAINED ? run_sustained(shop, turn) : run_paced(shop, turn);
}

int workshop_run(struct workshop *shop, unsigned int count)
{
	CLEANUP(free_pointer) uint64_t *times = calloc(count + shop->batch, sizeof(*times));
	struct turn turn = { .least = count, .times = times };

	if (!times)
		return fail_memory();
	return shop->work->timing == SUSTAINED ? run_flat_out(shop, &turn) : run_paced(shop, &turn);
}

static int spawn_cpu(void *state, struct cpu_time *used)
{
	struct workshop *shop = state;

	used->processes_ns = shop->spawner->cpu(shop);
	used->kernel_ns = cpu_of_kernel_threads();
	return 0;
}

static int spawn_inspect(void *state, struct findings *findings)
{
	struct workshop *shop = state;

	return shop->spawner->inspect ? shop->spawner->inspect(shop, findings) : 0;
}

static unsigned int count_clients(const struct spawn_work *work)
{
	cpu_set_t cpus;

	if (work->clients || work->timing != SUSTAINED)
		return work->clients ?: 1;
	return 2 * (sched_getaffinity(0, sizeof(cpus), &cpus) ? CPU_SETSIZE : CPU_COUNT(&cpus));
}

static int issue_tickets(struct workshop *shop)
{
	int ends[2];

	shop->tickets = calloc(shop->nr_tickets, sizeof(*shop->tickets));
	under_way = calloc(shop->nr_clients, sizeof(*under_way));
	if (!shop->tickets || !under_way)
		return fail_memory();
	snprintf(pages_text, sizeof(pages_text), "%u", shop->work->written_pages);
	for (enum gap gap = 0; gap < NR_PLACES; gap++)
		sprintf(outside + strlen(outside), "%" PRIu64 ",", place_of(gap));
	for (unsigned int i = 0; i < shop->nr_tickets; i++)
		shop->tickets[i] = (struct ticket){
			.serial = i,
			.client = i / shop->batch,
			.args = { shop->tickets[i].serial_text, pages_text,
				  shop->work->sandboxed ? outside : NULL },
		};
	if (pipe2(ends, O_CLOEXEC) < 0 || fcntl(ends[0], F_SETFL, O_NONBLOCK) < 0)
		return fail(-errno, "cannot make a pipe: %m");
	reports = ends[0];
	shop->output = ends[1];
	return 0;
}

/* Nothing of the caller's is to make one variant differ from another. */
static int move_in(const struct spawn_work *work)
{
	CLEANUP(free_pointer) char *helpers = prefix_path(HELPERS);
	char pages[24];

	if (!helpers || chdir(helpers) < 0)
		return fail(-errno, "cannot enter %s: %m", helpers ?: HELPERS);
	snprintf(pages, sizeof(pages), "%" PRIu64, heap_pages(work));
	if (clearenv() || setenv(HEAP_VARIABLE, pages, 1) ||
	    setenv("PATH", "/usr/local/bin:/usr/bin:/bin", 1) || setenv("LANG", "C.UTF-8", 1))
		return fail_memory();
	return 0;
}

static int check_python(void)
{
	const char *const argv[] = {
		python_path, "-c",
		"from importlib.util import find_spec as f; exit(not (f('pandas') and f('scipy')))",
		NULL
	};
	pid_t pid = program_start(argv, (const int[]){ -1, -1, -1 });
	int status;

	if (pid < 0)
		return skip("%s; see --python", zygote_error());
	if (waitpid(pid, &status, 0) < 0 || status)
		return skip("%s lacks pandas or scipy; see --python", ESCAPED(python_path));
	return 0;
}

static void spawn_stop(void *state)
{
	struct workshop *shop = state;

	shop->spawner->stop();
}

static int spawn_start(const void *data, const void *means, void **state)
{
	const struct spawn_work *work = data;
	struct workshop *shop = &workshop;
	unsigned int processes;
	int ret;

	*shop = (struct workshop){ .work = work, .spawner = means, .batch = work->batch ?: 1 };
	shop->nr_clients = count_clients(work);
	shop->nr_tickets = shop->nr_clients * shop->batch;
	processes = work->live + shop->nr_tickets;
	/* A quarter more, for the page tables of the heap's copies. */
	ret = check_room(heap_pages(work) * HEAP_PAGE / 4 * 5 + processes * BYTES_PER_PROCESS,
			 processes, processes + shop->nr_clients * DESCRIPTORS_PER_CLIENT);
	ret = ret ?: move_in(work) ?: issue_tickets(shop);
	ret = ret ?: work->python ? check_python() : 0;
	if (ret < 0)
		return ret;
	*state = shop;
	ret = shop->spawner->start(shop);
	if (ret < 0)
		spawn_stop(shop);
	return ret;
}

const struct variant_ops spawn_ops = {
	.start = spawn_start,
	.take_turn = spawn_turn,
	.others_cpu = spawn_cpu,
	.inspect = spawn_inspect,
	.stop = spawn_stop,
};
