// SPDX-License-Identifier: GPL-2.0
/*
 * The process manager in a simulated world, with its own clock: random configurations, callers,
 * crashes, reloads and new servers. The world checks each thing that the manager does to it.
 */
#include "system/host.h"

#include <sys/param.h>
#include <sys/wait.h>

#include "selftests/lib/harness.h"

#define NR_NAMES 8
#define NR_USERS 3
#define NR_EVENTS 400000
/* Far above what any chain of starts and stops takes with the timeouts below. */
#define MAX_WAIT_NS (3600 * NSEC_PER_SEC)

#define CHECK(condition)                                                  \
	do {                                                              \
		if (!(condition))                                         \
			die("line %d: not so: %s", __LINE__, #condition); \
	} while (0)

struct process {
	struct list link;
	uint64_t id;
	struct system_process told;
	unsigned int instance;
	bool is_attached;  /* as far as the manager has been told */
	bool has_attached; /* to this server */
	bool is_probed;
	bool is_killed;
	unsigned int nr_given;
	uint64_t used_ns;
};

struct request {
	struct caller caller;
	struct list link;
	char name[MAX_SERVICE_NAME + 1];
	bool is_stop;
	uint64_t made_ns;
};

static struct list processes = LIST_INIT(processes), requests = LIST_INIT(requests);
static uint64_t clock_ns = 1000 * NSEC_PER_SEC, due_ns;
static struct system_service configs[NR_NAMES];
static size_t nr_configs;
static char last_log[256], *last_refusal;
static struct {
	unsigned int spawns, answers, refusals, idle_stops, evictions;
} seen;

uint64_t host_now(void)
{
	return clock_ns;
}

void host_log(const char *pattern, ...)
{
	va_list args;

	va_start(args, pattern);
	vsnprintf(last_log, sizeof(last_log), pattern, args);
	va_end(args);
}

static struct process *process_by_id(uint64_t id)
{
	struct process *process;

	list_for_each(process, &processes, link)
		if (process->id == id)
			return process;
	die("no process has the id %ju", (uintmax_t)id);
}

void host_spawn(const struct record *record)
{
	const struct service *service = record->service;
	struct process *process;

	CHECK(!service->is_gone);
	CHECK((record->for_uid == ANYONE) == (service->config.instance == INSTANCE_SINGLE));
	CHECK(!service->config.max_crashes || record->crashes < service->config.max_crashes);
	list_for_each(process, &processes, link) {
		const struct record *other = record_by_id(process->id);

		CHECK(other ? other != record : process->is_killed);
		CHECK(!other || other->service != service || other->for_uid != record->for_uid ||
		      service->config.instance == INSTANCE_PER_CALL);
	}
	for (size_t i = 0; i < service->config.nr_required; i++) {
		const struct record *required = service->required[i]->own;

		CHECK(required->state == RECORD_RUNNING ||
		      required->attached_ns >= record->since_ns);
	}
	process = calloc(1, sizeof(*process));
	process->id = record->id;
	process->instance = service->config.instance;
	process->told.for_uid = record->for_uid;
	process->told.version = service->config.version;
	strcpy(process->told.name, service->config.name);
	list_append(&processes, &process->link);
	seen.spawns++;
}

static void check_reclaimed(const struct process *process)
{
	const struct record *record = record_by_id(process->id), *other;
	const struct system_service *config;
	bool is_idle = strstr(last_log, "it is idle");

	if (!is_idle && !strstr(last_log, "memory is short"))
		return;
	config = &record->service->config;
	if (is_idle)
		CHECK(config->idle_timeout_ns &&
		      clock_ns - process->used_ns >= config->idle_timeout_ns);
	else
		CHECK(!config->autostart && config->restart != RESTART_ALWAYS);
	list_for_each(other, &records, link)
		for (size_t i = 0; i < other->service->config.nr_required; i++)
			CHECK(other->service->required[i] != record->service || !other->id);
	++*(is_idle ? &seen.idle_stops : &seen.evictions);
}

void host_signal(uint64_t id, bool kill)
{
	struct process *process = process_by_id(id);

	check_reclaimed(process);
	*last_log = '\0';
	process->told.is_stopping = true;
	process->is_killed |= kill;
}

bool host_probe(const struct record *record)
{
	struct process *process = process_by_id(record->id);

	CHECK(process->is_attached && !process->is_probed);
	process->is_probed = true;
	return true;
}

void host_detach(struct record *record)
{
	struct process *process = (struct process *)record->handle;

	CHECK(process && process->is_attached);
	process->is_attached = false;
	record->handle = NULL;
}

static void request_free(struct request *request)
{
	CHECK(list_empty(&request->caller.link));
	list_remove(&request->link);
	free(request);
}

bool host_answer(struct caller *caller, const struct record *record)
{
	struct request *request = container_of(caller, struct request, caller);
	struct process *process;

	CHECK(request->is_stop == !record);
	if (record) {
		process = process_by_id(record->id);
		CHECK(process->is_attached && !process->told.is_stopping);
		CHECK(streq(process->told.name, request->name));
		CHECK(process->instance == INSTANCE_SINGLE || process->told.for_uid == caller->uid);
		CHECK(process->instance != INSTANCE_PER_CALL || !process->nr_given++);
		process->used_ns = clock_ns;
	}
	request_free(request);
	seen.answers++;
	return true;
}

void host_refuse(struct caller *caller, int error, const char *message)
{
	struct request *request = container_of(caller, struct request, caller);

	CHECK(error < 0 && (request->is_stop || strstr(message, request->name)));
	free(last_refusal);
	last_refusal = strdup(message);
	request_free(request);
	seen.refusals++;
}

static struct caller *request_new(const struct service *service, uid_t uid, bool is_stop)
{
	struct request *request = calloc(1, sizeof(*request));

	*request = (struct request){ .caller.uid = uid, .is_stop = is_stop, .made_ns = clock_ns };
	strcpy(request->name, service->config.name);
	list_init(&request->caller.link);
	list_append(&requests, &request->link);
	return &request->caller;
}

/* Whatever is held has a cause to move on: a deadline, or a process that the daemon is making. */
static void step(void)
{
	const struct request *request;
	const struct record *record;
	bool is_spawning = false;

	due_ns = manager_step();
	CHECK(due_ns > clock_ns);
	list_for_each(record, &records, link) {
		CHECK(!record->id == (record_is_down(record) || record->state == RECORD_WAITING));
		CHECK((record->state == RECORD_RUNNING) == !!record->handle);
		CHECK(list_empty(&record->callers) ||
		      (record->state != RECORD_RUNNING && record->state != RECORD_BAD));
		is_spawning |= record->state == RECORD_SPAWNING;
	}
	list_for_each(request, &requests, link) {
		CHECK(due_ns != NEVER || is_spawning);
		CHECK(clock_ns - request->made_ns < MAX_WAIT_NS);
	}
}

static void pass_time(uint64_t limit_ns)
{
	clock_ns = MIN(due_ns, clock_ns + limit_ns);
}

static void end_process(struct process *process, int status)
{
	struct record *record = record_by_id(process->id);

	if (record)
		record_ended(record, status, process->told.pid ? NULL : "no template");
	CHECK(!process->is_attached);
	list_remove(&process->link);
	free(process);
}

/* The next thing that a sound process does. False if that is nothing. */
static bool behave(struct process *process)
{
	struct record *record = record_by_id(process->id);

	if (process->told.is_stopping) {
		end_process(process, process->is_killed ? SIGKILL : SIGTERM);
	} else if (!process->told.pid) {
		process->told.pid = (pid_t)process->id;
		record_started(record, &process->told);
	} else if (!process->has_attached) {
		process->told.has_attached = process->is_attached = process->has_attached = true;
		process->used_ns = clock_ns;
		record->handle = (struct zygote_handle *)process;
		record_attached(record);
	} else if (process->is_probed) {
		process->is_probed = false;
		reclaim_probed(record, clock_ns - process->used_ns);
	} else {
		return false;
	}
	return true;
}

/* Let all processes behave, until none has more to do. */
static void settle(void)
{
	struct process *process;
	bool has_moved;

	do {
		has_moved = false;
		step();
		list_for_each(process, &processes, link)
			if (!has_moved)
				has_moved = behave(process);
	} while (has_moved);
}

static struct system_service *add_config(const char *name)
{
	struct system_service *config = &configs[nr_configs++];

	*config = (struct system_service){ .attach_timeout_ns = 10 * NSEC_PER_SEC,
					   .stop_timeout_ns = 5 * NSEC_PER_SEC };
	strcpy(config->name, name);
	return config;
}

/* As the daemon allows them. */
static void randomize(struct system_service *config)
{
	config->instance = random_below(2) ? INSTANCE_SINGLE : random_below(3);
	config->autostart = config->instance == INSTANCE_SINGLE && !random_below(4);
	config->version = random_below(2);
	config->idle_timeout_ns = random_below(3) * 5 * NSEC_PER_SEC;
	if (config->instance != INSTANCE_PER_CALL) {
		config->restart = random_below(3);
		config->max_crashes = random_below(4);
	} else if (!config->idle_timeout_ns) {
		config->idle_timeout_ns = NSEC_PER_SEC;
	}
	for (const struct system_service *other = configs; other < config; other++)
		if (other->instance == INSTANCE_SINGLE && !random_below(4))
			config->required[config->nr_required++] = other - configs;
}

static void reload(void)
{
	size_t first = random_below(NR_NAMES);

	nr_configs = 0;
	for (size_t i = 0; i < NR_NAMES; i++)
		if (random_below(8))
			randomize(add_config(format("name%zu", (first + i) % NR_NAMES)));
	MUST(manager_configure(configs, nr_configs));
}

static void ask(void)
{
	struct service *service =
		nr_configs ? service_find(configs[random_below(nr_configs)].name) : NULL;
	uid_t uid = random_below(NR_USERS), whose = uid ?: ANYONE;
	size_t verb = random_below(16);

	if (!service)
		return;
	if (verb == 0)
		manager_stop(service, whose, request_new(service, uid, true));
	else if (verb > 2 || service->config.instance == INSTANCE_PER_CALL)
		manager_look_up(service, request_new(service, uid, false));
	else if (verb == 1)
		manager_start(service, request_new(service, uid, false));
	else
		manager_restart(service, whose, request_new(service, uid, false));
}

static void give_up(void)
{
	struct request *request = list_first(&requests, struct request, link);

	if (!request)
		return;
	list_remove(&request->caller.link);
	request_free(request);
}

/* All that the manager knows is lost, and so are the calls that it held. */
static void replace_server(void)
{
	struct process *process;
	struct service *service;
	struct record *record;

	while (!list_empty(&requests))
		give_up();
	list_for_each(record, &records, link)
		record_free(record);
	while ((service = list_pop(&services, struct service, link)))
		free(service);
	last_process_id = 0;
	MUST(manager_configure(configs, nr_configs));
	list_for_each(process, &processes, link) {
		process->is_attached = process->has_attached = process->is_probed = false;
		manager_adopt(process->id, &process->told);
	}
}

static void stir_process(void)
{
	struct process *process, *chosen = NULL;
	size_t count = 0, fate = random_below(24);

	list_for_each(process, &processes, link)
		if (!random_below(++count))
			chosen = process;
	if (!chosen)
		return;
	if (fate == 0)
		end_process(chosen, random_below(2) ? SIGSEGV : 0);
	else if (fate == 1 && chosen->is_attached)
		record_object_died(record_by_id(chosen->id));
	else if (fate < 5)
		chosen->used_ns = clock_ns;
	else
		behave(chosen);
}

static void happen(void)
{
	size_t event = random_below(1000);

	if (event < 2)
		reload();
	else if (event == 2)
		replace_server();
	else if (event < 10)
		reclaim_for_memory();
	else if (event < 15)
		give_up();
	else if (event < 120)
		ask();
	else if (event < 220)
		pass_time(random_below(2 * NSEC_PER_SEC));
	else
		stir_process();
}

TEST(every_caller_is_answered_and_nothing_is_left)
{
	reload();
	step();
	for (int i = 0; i < NR_EVENTS; i++) {
		clock_ns++;
		happen();
		step();
	}
	for (settle(); !list_empty(&requests); settle())
		pass_time(MAX_WAIT_NS);
	MUST(manager_configure(NULL, 0));
	for (settle(); due_ns != NEVER; settle())
		pass_time(MAX_WAIT_NS);
	EXPECT_TRUE(list_empty(&processes));
	EXPECT_TRUE(list_empty(&records));
	EXPECT_TRUE(list_empty(&services));
	TH_LOG("%u spawns, %u answers, %u refusals, %u idle stops, %u evictions", seen.spawns,
	       seen.answers, seen.refusals, seen.idle_stops, seen.evictions);
	EXPECT_LT(100, MIN(MIN(seen.answers, seen.refusals), MIN(seen.idle_stops, seen.evictions)));
}

static struct record *look_up(const char *name, uid_t uid)
{
	struct service *service = service_find(name);

	manager_look_up(service, request_new(service, uid, false));
	settle();
	return record_for(service, uid);
}

/* Crash the one process, and return the pause before the next. */
static uint64_t crash(void)
{
	uint64_t crashed_ns = clock_ns;

	end_process(list_first(&processes, struct process, link), SIGSEGV);
	for (settle(); list_empty(&processes); settle())
		pass_time(MAX_WAIT_NS);
	return (clock_ns - crashed_ns) / NSEC_PER_MSEC;
}

TEST(pause_doubles_up_to_a_limit_and_a_long_run_resets_it)
{
	static const uint64_t pauses_ms[] = { 0,    100,  200,	 400,	800,   1600,
					      3200, 6400, 12800, 25600, 30000, 30000 };

	add_config("a")->restart = RESTART_ALWAYS;
	MUST(manager_configure(configs, nr_configs));
	look_up("a", 0);
	for (size_t i = 0; i < ARRAY_SIZE(pauses_ms); i++) {
		EXPECT_EQ(pauses_ms[i], crash());
	}
	end_process(list_first(&processes, struct process, link), SIGSEGV);
	look_up("a", 0);
	EXPECT_EQ(clock_ns + NSEC_PER_SEC, due_ns);
	pass_time(MAX_WAIT_NS);
	settle();
	clock_ns += 11 * NSEC_PER_SEC;
	EXPECT_EQ(0, crash());
}

TEST(eviction_follows_the_calls_that_only_the_processes_saw)
{
	struct record *all[NR_NAMES];

	for (size_t i = 0; i < NR_NAMES; i++)
		add_config(format("name%zu", i));
	MUST(manager_configure(configs, nr_configs));
	for (size_t i = 0; i < NR_NAMES; i++)
		all[i] = look_up(configs[i].name, 0);
	for (size_t i = 0; i < NR_NAMES; i++) {
		size_t other = i + random_below(NR_NAMES - i);
		struct record *next = all[other];

		all[other] = all[i];
		all[i] = next;
		process_by_id(next->id)->used_ns = ++clock_ns;
	}
	clock_ns += MIN_UNUSED_NS;
	for (size_t i = 0; i < NR_NAMES; i++, clock_ns++) {
		reclaim_for_memory();
		settle();
		EXPECT_EQ(RECORD_STOPPED, all[i]->state);
		EXPECT_EQ(i + 1, seen.evictions);
	}
}

TEST(one_user_and_all_users_have_a_limit)
{
	uid_t uid;

	add_config("calls")->instance = INSTANCE_PER_CALL;
	add_config("users")->instance = INSTANCE_PER_USER;
	MUST(manager_configure(configs, nr_configs));
	for (int i = 0; i <= MAX_CALLS_PER_USER; i++)
		look_up("calls", ALICE);
	look_up("calls", BOB);
	EXPECT_EQ(MAX_CALLS_PER_USER + 1, seen.answers);
	EXPECT_CONTAINS(last_refusal, "this user has too many");

	for (uid = 0; seen.refusals == 1; uid++) {
		struct service *service = service_find("users");

		ASSERT_GT(MAX_RECORDS, uid);
		manager_look_up(service, request_new(service, uid, false));
	}
	EXPECT_CONTAINS(last_refusal, "the services have too many");
	EXPECT_EQ(MAX_RECORDS - nr_configs, seen.answers + uid - 1);
}

int main(int argc, char **argv)
{
	return run_cases(argc, argv, NULL);
}
