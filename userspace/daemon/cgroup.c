// SPDX-License-Identifier: MIT
#include "daemon/cgroup.h"

#include <argz.h>
#include <fcntl.h>
#include <inttypes.h>

#include "daemon/cgroup_tree.h"
#include "daemon/cgroupfs.h"
#include "daemon/handover.h"
#include "daemon/job.h"
#include "daemon/template_config.h"
#include "lib/text.h"

#define CPU_PERIOD_US 100000
#define MAX_SETTINGS 3
#define TIDY_DELAY_NS (500 * NSEC_PER_MSEC)
/* Removal is kept out of the turn that reports a job's end, and is done in slices. */
#define REMOVAL_DELAY_NS NSEC_PER_MSEC
#define REMOVAL_SLICE 32

struct nursery {
	struct list link;
	uint64_t serial;
	int tree;
	int fd;
	char name[MAX_TEMPLATE_NAME + 24];
	const char *tree_path;
	struct limits limits;
	uint64_t nr_known;
	size_t nr_cgroups;
	struct list unclaimed; /* by number */
	uint64_t closed_ns;
	bool has_explained;
};

/* What to write for a limit. */
struct control {
	const char *file;
	char value[48];
};

static void tidy(struct loop_timer *timer);
static void remove_slice(struct loop_timer *timer);

static struct list nurseries = LIST_INIT(nurseries);
static struct list doomed = LIST_INIT(doomed), stubborn = LIST_INIT(stubborn);
static struct loop_timer tidying = { .fire = tidy, .link = LIST_INIT(tidying.link) };
static struct loop_timer removal = { .fire = remove_slice, .link = LIST_INIT(removal.link) };

static bool kernel_can_swap(void)
{
	return access("/proc/swaps", F_OK) == 0;
}

/* Returns how many. The limit itself comes last. */
static size_t controls_for(enum limit limit, uint64_t value, struct control *controls)
{
	struct control *last = controls;

	if (limit == LIMIT_CPU) {
		last->file = "cpu.max";
		snprintf(last->value, sizeof(last->value), "%" PRIu64 " %d",
			 value * CPU_PERIOD_US / SHARE_WHOLE, CPU_PERIOD_US);
		return 1;
	}
	if (limit == LIMIT_MEMORY)
		*last++ = (struct control){ "memory.oom.group", "1" };
	if (limit == LIMIT_MEMORY && kernel_can_swap())
		*last++ = (struct control){ "memory.swap.max", "0" };
	last->file = limit == LIMIT_MEMORY ? "memory.max" : "pids.max";
	snprintf(last->value, sizeof(last->value), "%" PRIu64, value);
	return last - controls + 1;
}

int nursery_add_options(const struct nursery *nursery, struct strings *options)
{
	struct control controls[MAX_SETTINGS];
	char option[2 * PATH_MAX];
	int error;

	if (!nursery)
		return 0;
	snprintf(option, sizeof(option), TEMPLATE_OPTION_CGROUP "%s/%s", nursery->tree_path,
		 nursery->name);
	error = argz_add(&options->data, &options->size, option);
	for_each_cgroup_limit(limit) {
		uint64_t value = nursery->limits.of[limit];
		size_t count = value ? controls_for(limit, value, controls) : 0;

		for (size_t i = 0; !error && i < count; i++) {
			snprintf(option, sizeof(option), TEMPLATE_OPTION_CGROUP_SET "%s=%s",
				 controls[i].file, controls[i].value);
			error = argz_add(&options->data, &options->size, option);
		}
	}
	return -error;
}

int nursery_open(const char *template_name, uint64_t serial, const struct limits *limits,
		 struct nursery **out, struct complaint *why)
{
	struct nursery made = { .serial = serial, .fd = -1, .limits = *limits };

	made.tree = cgroup_tree_get(limits, &made.tree_path, why);
	if (made.tree < 0)
		return made.tree;
	snprintf(made.name, sizeof(made.name), "%s-%" PRIu64, template_name, serial);
	if (mkdirat(made.tree, made.name, 0755) == 0)
		made.fd = cgroupfs_open(made.tree, made.name, ".", O_RDONLY | O_DIRECTORY);
	*out = made.fd < 0 || fchmod(made.fd, 0755) < 0 ? NULL : malloc(sizeof(made));
	if (!*out) {
		int ret = complain(why, -errno, "cannot make a cgroup in %s: %m", made.tree_path);

		close_fd(&made.fd);
		cgroupfs_remove(made.tree, made.name);
		return ret;
	}
	cgroupfs_hand_down(made.fd, ".");
	**out = made;
	list_init(&(*out)->unclaimed);
	list_append(&nurseries, &(*out)->link);
	return 0;
}

void nursery_close(struct nursery *nursery)
{
	if (!nursery)
		return;
	nursery->closed_ns = now_ns();
	nurseries_tidy_soon();
}

/* Come to know the next cgroup, which is there. */
static int learn_next(struct nursery *nursery)
{
	struct cgroup *cgroup = malloc(sizeof(*cgroup));

	if (!cgroup)
		return -ENOMEM;
	*cgroup = (struct cgroup){ .at = nursery->fd,
				   .limits = nursery->limits,
				   .watched = -1,
				   .nursery = nursery,
				   .number = ++nursery->nr_known };
	snprintf(cgroup->name, sizeof(cgroup->name), "%" PRIu64, cgroup->number);
	list_append(&nursery->unclaimed, &cgroup->link);
	nursery->nr_cgroups++;
	return 0;
}

static bool has_number(const struct nursery *nursery, uint64_t number)
{
	char name[24];

	snprintf(name, sizeof(name), "%" PRIu64, number);
	return cgroupfs_has(nursery->fd, name, ".");
}

static void learn_up_to(struct nursery *nursery, uint64_t number)
{
	while (nursery->nr_known < number && has_number(nursery, nursery->nr_known + 1) &&
	       learn_next(nursery) == 0)
		continue;
}

static int claim_in(struct nursery *nursery, struct job *job, uint64_t number,
		    struct complaint *why)
{
	struct cgroup *cgroup;

	learn_up_to(nursery, number);
	list_for_each(cgroup, &nursery->unclaimed, link) {
		if (cgroup->number == number) {
			list_remove(&cgroup->link);
			cgroup->job = job;
			job->cgroup = cgroup;
			return 0;
		}
	}
	return complain(why, -ENOENT, "its cgroup %s/%s/%" PRIu64 " is not to be found",
			nursery->tree_path, nursery->name, number);
}

int cgroup_claim(struct job *job, uint64_t number, struct complaint *why)
{
	struct nursery *nursery;

	list_for_each(nursery, &nurseries, link)
		if (nursery->serial == job->instance_serial)
			return claim_in(nursery, job, number, why);
	return 0;
}

/* Below what is in use, the write would wait in this process for the kernel to make room. */
static int check_memory(const struct cgroup *cgroup, uint64_t limit, struct complaint *why)
{
	uint64_t used = 0;

	cgroupfs_number(cgroup->at, cgroup->name, "memory.current", "", &used);
	if (used < limit)
		return 0;
	return complain(why, -EOPNOTSUPP, "it needs %.1f MiB to start, which is above 'memory-max'",
			(double)used / (1 << 20));
}

static int set_limit(struct cgroup *cgroup, enum limit limit, uint64_t value, struct complaint *why)
{
	struct control controls[MAX_SETTINGS];
	size_t count = controls_for(limit, value, controls);

	if (limit == LIMIT_MEMORY && check_memory(cgroup, value, why) < 0)
		return -EOPNOTSUPP;
	for (size_t i = 0; i < count; i++) {
		int ret = cgroupfs_write(cgroup->at, cgroup->name, controls[i].file,
					 controls[i].value);

		if (ret == -ENOENT)
			return complain(why, -EOPNOTSUPP,
					"'%s' needs %s of the %s controller, which the daemon's "
					"cgroup lacks",
					limit_name(limit), controls[i].file,
					cgroupfs_controller(limit));
		if (ret < 0)
			return complain(why, ret, "cannot set %s of its cgroup: %s",
					controls[i].file, strerror(-ret));
	}
	cgroup->limits.of[limit] = value;
	return 0;
}

int cgroup_tighten(struct cgroup *cgroup, const struct limits *limits, struct complaint *why)
{
	int ret = 0;

	for_each_cgroup_limit(limit) {
		uint64_t asked = limits->of[limit], own = cgroup->limits.of[limit];

		if (!ret && asked && (!own || asked < own))
			ret = set_limit(cgroup, limit, asked, why);
	}
	return ret;
}

void cgroup_kill(const struct cgroup *cgroup)
{
	/* To die takes CPU time too. */
	if (cgroupfs_write(cgroup->at, cgroup->name, "cgroup.kill", "1") == 0 &&
	    cgroup->limits.of[LIMIT_CPU])
		cgroupfs_write(cgroup->at, cgroup->name, "cpu.max", "max");
}

static void doom(struct cgroup *cgroup)
{
	list_remove(&cgroup->link);
	list_append(&doomed, &cgroup->link);
	if (!timer_running(&removal))
		timer_start(&removal, REMOVAL_DELAY_NS);
}

void cgroup_release(struct cgroup *cgroup)
{
	cgroup->job = NULL;
	loop_cancel(&cgroup->watch);
	doom(cgroup);
}

static bool try_to_remove(struct cgroup *cgroup)
{
	if (cgroup->watch.busy)
		return false;
	loop_close(&cgroup->watched);
	if (cgroupfs_remove(cgroup->at, cgroup->name) < 0) {
		cgroup_kill(cgroup);
		return false;
	}
	if (--cgroup->nursery->nr_cgroups == 0 && cgroup->nursery->closed_ns)
		nurseries_tidy_soon();
	free(cgroup);
	return true;
}

static void remove_slice(struct loop_timer *timer)
{
	for (int i = 0; i < REMOVAL_SLICE; i++) {
		struct cgroup *cgroup = list_pop(&doomed, struct cgroup, link);

		if (!cgroup)
			return;
		if (!try_to_remove(cgroup)) {
			list_append(&stubborn, &cgroup->link);
			nurseries_tidy_soon();
		}
	}
	timer_start(timer, 0);
}

static void explain_death(const struct cgroup *cgroup)
{
	struct nursery *nursery = cgroup->nursery;
	uint64_t kills = 0;

	if (nursery->has_explained)
		return;
	cgroupfs_number(cgroup->at, cgroup->name, "memory.events", "oom_kill", &kills);
	nursery->has_explained = kills;
	if (kills)
		log_line("cgroup %s: an embryo ran out of memory; is 'memory-max' too low?",
			 nursery->name);
}

/*
 * An empty one may be that of a job whose start and end are yet to be heard of, so it stays while
 * any job is unaccounted for that was sent before. The newest may be about to get its embryo.
 */
static void review_unclaimed(struct cgroup *cgroup)
{
	if (!cgroup->found_empty_ns) {
		if (cgroup->number == cgroup->nursery->nr_known ||
		    cgroupfs_is_populated(cgroup->at, cgroup->name))
			return;
		cgroup->found_empty_ns = now_ns();
	}
	if (cgroup->found_empty_ns >= jobs_oldest_sent_ns())
		return nurseries_tidy_soon();
	explain_death(cgroup);
	doom(cgroup);
}

static void tidy_closed(struct nursery *nursery)
{
	struct cgroup *cgroup;

	if (nursery->closed_ns >= jobs_oldest_sent_ns())
		return nurseries_tidy_soon();
	list_for_each(cgroup, &nursery->unclaimed, link)
		doom(cgroup);
	if (nursery->nr_cgroups)
		return;
	if (cgroupfs_remove(nursery->tree, nursery->name) < 0)
		return nurseries_tidy_soon();
	list_remove(&nursery->link);
	loop_close(&nursery->fd);
	free(nursery);
}

static void tidy_one(struct nursery *nursery)
{
	struct cgroup *cgroup;

	learn_up_to(nursery, UINT64_MAX);
	if (nursery->closed_ns)
		return tidy_closed(nursery);
	list_for_each(cgroup, &nursery->unclaimed, link)
		review_unclaimed(cgroup);
}

static void tidy(struct loop_timer *timer)
{
	struct nursery *nursery;
	struct cgroup *cgroup;

	list_for_each(cgroup, &stubborn, link)
		doom(cgroup);
	list_for_each(nursery, &nurseries, link)
		tidy_one(nursery);
}

void nurseries_tidy_soon(void)
{
	if (!list_empty(&nurseries) && !timer_running(&tidying))
		timer_start(&tidying, TIDY_DELAY_NS);
}

static const struct field nursery_fields[] = {
	FIELD_ID,
	FIELD(number, struct nursery, serial),
	FIELD(number, struct nursery, nr_known),
	FIELD(number, struct nursery, closed_ns),
	FIELD(number, struct nursery, has_explained),
	FIELD(fd, struct nursery, fd),
	FIELD(chars, struct nursery, name),
	FIELD(limits, struct nursery, limits),
	{ 0 },
};

static const struct field cgroup_fields[] = {
	FIELD_ID,
	FIELD(ref, struct cgroup, nursery),
	FIELD(ref, struct cgroup, job),
	FIELD(number, struct cgroup, number),
	FIELD(number, struct cgroup, found_empty_ns),
	FIELD(chars, struct cgroup, name),
	FIELD(limits, struct cgroup, limits),
	FIELD(fd, struct cgroup, watched),
	FIELD(op, struct cgroup, watch),
	{ 0 },
};

static void save_cgroups(const char *name, struct list *cgroups)
{
	const struct cgroup *cgroup;

	list_for_each(cgroup, cgroups, link)
		image_put_record(name, cgroup_fields, cgroup);
}

static void save_claimed(struct job *job, void *data)
{
	if (job->cgroup)
		image_put_record("claimed", cgroup_fields, job->cgroup);
}

void cgroups_save(const char *name)
{
	size_t begun = image_begin(name);
	struct nursery *nursery;

	list_for_each(nursery, &nurseries, link) {
		image_put_record("nursery", nursery_fields, nursery);
		save_cgroups("unclaimed", &nursery->unclaimed);
	}
	jobs_visit(save_claimed, NULL);
	save_cgroups("doomed", &doomed);
	save_cgroups("doomed", &stubborn);
	image_end(begun);
}

static void load_nursery(const struct item *record)
{
	struct nursery *nursery = image_must(calloc(1, sizeof(*nursery)));
	struct complaint why;

	nursery->tree = cgroup_tree_get(&nursery->limits, &nursery->tree_path, &why);
	image_get_fields(record, nursery_fields, nursery);
	list_init(&nursery->unclaimed);
	list_append(&nurseries, &nursery->link);
}

static struct cgroup *load_cgroup(const struct item *record)
{
	struct cgroup *cgroup = image_must(calloc(1, sizeof(*cgroup)));

	list_init(&cgroup->link);
	image_get_fields(record, cgroup_fields, cgroup);
	cgroup->at = cgroup->nursery->fd;
	cgroup->nursery->nr_cgroups++;
	return cgroup;
}

void cgroups_load(const struct item *record)
{
	for_each_item(item, record, "nursery")
		load_nursery(&item);
	for_each_item(item, record, "unclaimed") {
		struct cgroup *cgroup = load_cgroup(&item);

		list_append(&cgroup->nursery->unclaimed, &cgroup->link);
	}
	for_each_item(item, record, "claimed")
		load_cgroup(&item);
	for_each_item(item, record, "doomed")
		doom(load_cgroup(&item));
	nurseries_tidy_soon();
}
