// SPDX-License-Identifier: MIT
#include "daemon/services.h"

#include <fcntl.h>
#include <signal.h>
#include <sys/param.h>
#include <sys/resource.h>

#include "daemon/handover.h"
#include "daemon/owner.h"
#include "daemon/session.h"
#include "daemon/system_server.h"
#include "daemon/template.h"
#include "lib/client/command.h"

/* Each try walks all of the machine's threads. */
#define MAX_UID_TRIES 256

struct service_process {
	struct list link;
	uint64_t id;
	struct system_process told;
	uint64_t stop_timeout_ns;
	struct job *job;
	struct job_observer observer;
};

static struct list configs = LIST_INIT(configs), processes = LIST_INIT(processes);
static struct system_config system_config;
static size_t nr_processes;
static uint32_t uid_turn;
static uint64_t saved_digest;

const struct system_config *services_system(void)
{
	return &system_config;
}

bool services_are_configured(void)
{
	return !list_empty(&configs);
}

bool services_have_processes(void)
{
	return nr_processes;
}

static void send_setup(bool is_restart)
{
	struct system_setup setup = { .size = sizeof(setup),
				      .service_size = sizeof(struct system_service),
				      .uid = system_config.user.uid,
				      .gid = system_config.user.gid,
				      .is_restart = is_restart,
				      .stall_percent = system_config.stall_percent,
				      .memory_reserve = system_config.memory_reserve };
	CLEANUP(block_free) struct block all = { 0 };
	const struct service_config *config;

	list_for_each(config, &configs, link)
		if (block_add(&all, &config->managed, sizeof(config->managed)) < 0)
			return system_server_abandon(zygote_error());
	system_server_send(&(struct wire_message){ .type = SYSTEM_SETUP,
						   .head = &setup,
						   .head_size = sizeof(setup),
						   .tail = all.data,
						   .tail_size = all.size });
}

void services_configure(struct config *config)
{
	struct service_config *section;

	while ((section = list_pop(&configs, struct service_config, link)))
		service_config_free(section);
	while ((section = list_pop(&config->services, struct service_config, link)))
		list_append(&configs, &section->link);
	system_config = config->system;
	send_setup(false);
}

static void tell(enum system_type type, uint64_t id, const struct system_process *told,
		 const char *problem)
{
	system_server_send(
		&(struct wire_message){ .type = type,
					.id = id,
					.head = told,
					.head_size = sizeof(*told),
					.tail = problem,
					.tail_size = problem ? strlen(problem) + 1 : 0 });
}

void services_brief(bool is_restart)
{
	const struct service_process *process;

	send_setup(is_restart);
	list_for_each(process, &processes, link)
		tell(SYSTEM_FOUND, process->id, &process->told, NULL);
	system_server_send(&(struct wire_message){ .type = SYSTEM_BEGIN });
}

/* The kernel finds no priority for a uid that no thread has, not even a zombie. */
static bool uid_is_free(uid_t uid)
{
	const struct service_process *process;

	list_for_each(process, &processes, link)
		if (process->told.uid == uid || process->told.for_uid == uid)
			return false;
	errno = 0;
	return getpriority(PRIO_USER, uid) == -1 && errno == ESRCH;
}

/* In turns, so that a uid rests for as long as it can. */
static int choose_isolated_uid(uid_t *uid, struct complaint *why)
{
	struct id_range range = system_config.isolated_uids;

	for (size_t tries = MIN(range.count, MAX_UID_TRIES + 2 * nr_processes); tries; tries--) {
		uid_turn %= range.count;
		*uid = range.first + uid_turn++;
		if (uid_is_free(*uid))
			return 0;
	}
	return complain(why, -EUSERS, "no uid of isolated-uids = %u-%u is free", range.first,
			range.first + range.count - 1);
}

/* It asks no name service, which could block. */
static void become(struct zygote_command *command, uid_t uid, gid_t gid)
{
	command->spec.uid = uid;
	if (!command->group_given)
		command->spec.gid = gid;
	command->spec.flags |= ZYGOTE_SPEC_UID | ZYGOTE_SPEC_GID | ZYGOTE_SPEC_GROUPS;
}

static int choose_identity(const struct service_config *config, const struct system_process *asked,
			   struct zygote_command *command, struct complaint *why)
{
	uid_t uid = ANYONE;

	if (config->isolated) {
		if (choose_isolated_uid(&uid, why) < 0)
			return -EUSERS;
		become(command, uid, uid);
		/* Or else a set-id program could take a process out of its uid's sight. */
		command->spec.flags |= ZYGOTE_SPEC_NO_NEW_PRIVS;
	} else if (config->managed.instance == INSTANCE_PER_USER && asked->for_uid != geteuid() &&
		   !(command->spec.flags & ZYGOTE_SPEC_UID)) {
		become(command, asked->for_uid, asked->for_gid);
	}
	return 0;
}

static int set_environment(struct zygote_command *command, const struct service_config *config,
			   const struct template *template, uid_t for_uid)
{
	uid_t uid = command->spec.flags & ZYGOTE_SPEC_UID ? command->spec.uid : geteuid();
	int ret = template_give_environment(template, uid, &config->env, command);
	struct block *env = &command->parts[PART_ENV];
	char own[32 + MAX_SERVICE_NAME];

	snprintf(own, sizeof(own), "ZYGOTE_SERVICE=%s", config->managed.name);
	ret = ret ?: block_set_pair(env, own);
	snprintf(own, sizeof(own), "ZYGOTE_SERVICE_UID=%u", for_uid);
	return ret || for_uid == ANYONE ? ret : block_set_pair(env, own);
}

/* Its template's, from which its own `chdir` starts. */
static int set_directory(struct zygote_command *command, const struct template *template,
			 struct complaint *why)
{
	const struct template *root = template_root(template, why);
	CLEANUP(block_free) struct block own = { 0 };
	const char *path;
	int fd, ret;

	if (!root)
		return -ENOENT;
	if (root->config->dropped) {
		block_free(&command->parts[PART_CHDIR]);
		return 0;
	}
	path = root->config->directory.data ?: ".";
	fd = openat(root->config->base_fd, path, O_PATH | O_DIRECTORY | O_CLOEXEC);
	if (fd < 0)
		return complain(why, -ENOENT, "cannot open the directory %s: %m", path);
	block_move(&own, &command->parts[PART_CHDIR]);
	ret = command_own_directory(command, fd);
	block_move(&command->parts[PART_CHDIR], &own);
	return ret < 0 ? complain(why, ret, "out of memory") : 0;
}

/* The daemon opens no path of a dropped template's. */
static int note_directory(struct job *job, const struct service_config *config,
			  struct complaint *why)
{
	const struct template_config *root = template_root(job->template, NULL)->config;
	const struct block *own = &config->command->parts[PART_CHDIR];
	int ret = root->dropped ? owner_note_directory(job, root, own->size ? own->data : NULL) : 0;

	if (ret >= 0)
		return 0;
	job->observer = NULL;
	job_free(job, NULL);
	return complain(why, ret, "cannot name its directory: %s", strerror(-ret));
}

static void started(struct job_observer *observer, struct job *job)
{
	struct service_process *process = container_of(observer, struct service_process, observer);

	process->told.pid = job->pid;
	tell(SYSTEM_STARTED, process->id, &process->told, NULL);
}

static void ended(struct job_observer *observer, struct job *job, const char *problem)
{
	struct service_process *process = container_of(observer, struct service_process, observer);

	/* What it started goes with it. */
	if (job->pid)
		session_kill(job);
	process->told.status = job->outcome.status;
	tell(SYSTEM_ENDED, process->id, &process->told,
	     job->refused || !job->outcome.status ? problem : NULL);
	list_remove(&process->link);
	nr_processes--;
	free(process);
}

static int create_job(struct service_process *process, const struct service_config *config,
		      struct complaint *why)
{
	struct template *template = template_find(config->managed.template_name);
	CLEANUP(free_command) struct zygote_command *command = NULL;
	CLEANUP(close_fd) int null = open("/dev/null", O_RDONLY | O_CLOEXEC);
	int ret;

	if (null < 0)
		return complain(why, -errno, "cannot open /dev/null: %m");
	if (!template)
		return complain(why, -ENOENT,
				"its template '%s' is stopped; `zygote reload` starts it",
				config->managed.template_name);
	if (zygote_command_copy(config->command, &command) < 0)
		return complain(why, -ENOMEM, "out of memory");
	if (choose_identity(config, &process->told, command, why) < 0 ||
	    set_directory(command, template, why) < 0)
		return -EINVAL;
	owner_withhold_environment(template);
	if (set_environment(command, config, template, process->told.for_uid) < 0 ||
	    zygote_command_set_fd(command, STDIN_FILENO, null) < 0)
		return complain(why, -ENOMEM, "out of memory");
	ret = job_create_own(template, command, ZYGOTE_JOB_DETACH, &process->observer,
			     &process->job, why);
	return ret ?: note_directory(process->job, config, why);
}

/* The server may not have heard of a reload yet. */
static const struct service_config *config_for(const struct system_process *asked)
{
	const struct service_config *config = service_config_find(&configs, asked->name);

	if (!config || (config->managed.instance == INSTANCE_SINGLE) != (asked->for_uid == ANYONE))
		return NULL;
	return config;
}

static int spawn(uint64_t id, const struct system_process *asked, struct complaint *why)
{
	const struct service_config *config = config_for(asked);
	struct service_process *process;

	if (!config)
		return complain(why, -ENOENT, "the configuration has changed");
	if (nr_processes >= MAX_RECORDS)
		return complain(why, -EAGAIN, "services have %d processes already", MAX_RECORDS);
	process = malloc(sizeof(*process));
	if (!process)
		return complain(why, -ENOMEM, "out of memory");
	*process = (struct service_process){ .id = id,
					     .told = *asked,
					     .stop_timeout_ns = config->managed.stop_timeout_ns,
					     .observer = { started, ended } };
	if (create_job(process, config, why) < 0 || !process->job) {
		free(process);
		return -EINVAL;
	}
	process->told.version = config->managed.version;
	process->told.uid = process->job->uid;
	process->told.is_wrapped = process->job->wrapped;
	list_append(&processes, &process->link);
	nr_processes++;
	dispatch_queue(process->job->template, process->job);
	return 0;
}

/* It may be freed on return. */
static void signal_process(struct service_process *process, int signal)
{
	process->told.is_stopping = true;
	job_signal(process->job, signal, true);
}

static struct service_process *find_process(uint64_t id)
{
	struct service_process *process;

	list_for_each(process, &processes, link)
		if (process->id == id)
			return process;
	return NULL;
}

int services_obey(struct wire_frame *frame)
{
	struct service_process *process = find_process(frame->id);
	struct system_process asked;
	struct complaint why;

	if (frame->type != SYSTEM_SPAWN) {
		if (process && frame->type == SYSTEM_ATTACHED)
			process->told.has_attached = true;
		else if (process)
			signal_process(process, frame->type == SYSTEM_KILL ? SIGKILL : SIGTERM);
		return 0;
	}
	if (process || wire_take_head(frame, &asked, sizeof(asked), true) < 0 || asked.pid ||
	    !memchr(asked.name, '\0', sizeof(asked.name)))
		return -EPROTO;
	if (spawn(frame->id, &asked, &why) < 0)
		tell(SYSTEM_ENDED, frame->id, &asked, why.text);
	return 0;
}

uint64_t services_signal(int signal)
{
	struct service_process *process;
	uint64_t longest_ns = 0;

	list_for_each(process, &processes, link) {
		longest_ns = MAX(longest_ns, process->stop_timeout_ns);
		signal_process(process, signal);
	}
	return longest_ns;
}

static const struct field process_fields[] = {
	FIELD(number, struct service_process, id),
	FIELD(number, struct service_process, stop_timeout_ns),
	FIELD(bytes, struct service_process, told),
	FIELD(ref, struct service_process, job),
	FIELD(id, struct service_process, observer),
	{ 0 },
};

static uint64_t mix(uint64_t digest, uint64_t value)
{
	return (digest ^ value) * 0x100000001b3ULL;
}

/* Of what a server that runs already takes from SYSTEM_SETUP. */
static uint64_t setup_digest(void)
{
	uint64_t digest = mix(mix(0, system_config.stall_percent), system_config.memory_reserve);
	const struct service_config *config;

	list_for_each(config, &configs, link) {
		digest = mix(digest, config->managed.version);
		for (const char *letter = config->managed.name; *letter; letter++)
			digest = mix(digest, *letter);
	}
	return digest;
}

void services_save(const char *name)
{
	const struct service_process *process;
	size_t begun = image_begin(name);

	image_put_number("digest", setup_digest());
	image_put_number("uid_turn", uid_turn);
	list_for_each(process, &processes, link)
		image_put_record("process", process_fields, process);
	image_end(begun);
}

void services_load(const struct item *record)
{
	saved_digest = image_need_number(record, "digest");
	uid_turn = image_need_number(record, "uid_turn");
	for_each_item(item, record, "process") {
		struct service_process *process = image_must(malloc(sizeof(*process)));

		*process = (struct service_process){ .observer = { started, ended } };
		image_get_fields(&item, process_fields, process);
		process->told.size = sizeof(process->told);
		list_append(&processes, &process->link);
		nr_processes++;
	}
}

/* To the server a setup is a reload, which starts the services that had failed or were stopped. */
void services_resume(void)
{
	if (setup_digest() != saved_digest)
		send_setup(false);
}
