// SPDX-License-Identifier: MIT
/*
 * What the preload did to its process, and the spec would overwrite.
 *
 * The new value of a trait may depend on the old. So a job that brings the value that the preload
 * found gets the one that it left, and any other job starts cold.
 */
#include <sched.h>
#include <stdatomic.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/time.h>

#include "lib/template/embryo.h"
#include "lib/template/maps.h"

#define NR_TRAITS (TEMPLATE_TRAIT_LIMIT + RLIM_NLIMITS)

struct file_id {
	dev_t device;
	ino_t inode;
};

/* Compared as bytes. */
struct value {
	union {
		cpu_set_t cpus;
		struct rlimit limit;
		struct file_id directory;
		int number;
	};
};

/* What no job can be given. */
struct fixtures {
	struct file_id streams[3];
	uid_t uids[3];
	gid_t gids[3];
};

static struct {
	_Atomic uint32_t tracked;
	uint32_t changed;
	rlim_t stack_limit;
} self;

/* Apart, since most jobs need not touch them. */
static struct value found[NR_TRAITS], left[NR_TRAITS];
static struct fixtures found_fixtures;
static char *left_directory;

static const char *const names[] = {
	[TEMPLATE_TRAIT_UMASK] = "the umask",
	[TEMPLATE_TRAIT_DIRECTORY] = "the working directory",
	[TEMPLATE_TRAIT_NICE] = "the nice value",
	[TEMPLATE_TRAIT_AFFINITY] = "the CPU affinity",
};

static struct file_id id_of(int result, const struct stat *status)
{
	return result < 0 ? (struct file_id){ 0 } :
			    (struct file_id){ status->st_dev, status->st_ino };
}

/* By syscall() where a runtime would take libc's function for the preload's doing. */
static void get(unsigned int trait, struct value *value)
{
	struct stat status;

	memset(value, 0, sizeof(*value));
	switch (trait) {
	case TEMPLATE_TRAIT_UMASK:
		value->number = (int)syscall(SYS_umask, 0);
		syscall(SYS_umask, value->number);
		break;
	case TEMPLATE_TRAIT_DIRECTORY:
		value->directory = id_of(stat(".", &status), &status);
		break;
	case TEMPLATE_TRAIT_NICE:
		value->number = getpriority(PRIO_PROCESS, 0);
		break;
	case TEMPLATE_TRAIT_AFFINITY:
		sched_getaffinity(0, sizeof(value->cpus), &value->cpus);
		break;
	default:
		getrlimit(trait - TEMPLATE_TRAIT_LIMIT, &value->limit);
	}
}

static int set(unsigned int trait, const struct value *value)
{
	switch (trait) {
	case TEMPLATE_TRAIT_UMASK:
		umask(value->number);
		return 0;
	case TEMPLATE_TRAIT_DIRECTORY:
		return or_errno(chdir(left_directory));
	case TEMPLATE_TRAIT_NICE:
		return or_errno(setpriority(PRIO_PROCESS, 0, value->number));
	case TEMPLATE_TRAIT_AFFINITY:
		return or_errno(sched_setaffinity(0, sizeof(value->cpus), &value->cpus));
	default:
		return or_errno(setrlimit(trait - TEMPLATE_TRAIT_LIMIT, &value->limit));
	}
}

static bool is_as_found(unsigned int trait, struct value *now)
{
	get(trait, now);
	return CPU_EQUAL(&now->cpus, &found[trait].cpus);
}

static void get_fixtures(struct fixtures *fixtures)
{
	struct stat status;

	for (int fd = 0; fd <= STDERR_FILENO; fd++)
		fixtures->streams[fd] = id_of(fstat(fd, &status), &status);
	getresuid(&fixtures->uids[0], &fixtures->uids[1], &fixtures->uids[2]);
	getresgid(&fixtures->gids[0], &fixtures->gids[1], &fixtures->gids[2]);
}

void process_attach(void)
{
	for (unsigned int trait = 0; trait < NR_TRAITS; trait++)
		get(trait, &found[trait]);
	get_fixtures(&found_fixtures);
	self.stack_limit = found[TEMPLATE_TRAIT_LIMIT + RLIMIT_STACK].limit.rlim_cur;
}

void template_track_trait(unsigned int trait)
{
	if (trait < NR_TRAITS)
		self.tracked |= 1U << trait;
}

/* True if the preload gave up its identity. */
static bool check_fixtures(void)
{
	static const int timers[] = { ITIMER_REAL, ITIMER_VIRTUAL, ITIMER_PROF };
	const struct fixtures *old = &found_fixtures;
	struct itimerval timer;
	struct fixtures now;

	get_fixtures(&now);
	if (memcmp(now.streams, old->streams, sizeof(now.streams)) != 0)
		template_never_warm("the preload redirects a standard stream");
	for (size_t i = 0; i < ARRAY_SIZE(timers); i++)
		if (getitimer(timers[i], &timer) == 0 && timerisset(&timer.it_value))
			template_never_warm("the preload starts a timer, which a copy lacks");
	if (memcmp(now.uids, old->uids, sizeof(now.uids)) == 0 &&
	    memcmp(now.gids, old->gids, sizeof(now.gids)) == 0)
		return false;
	template_never_warm("the preload changes its user or group");
	return true;
}

/* OpenMP counts its CPUs when it is loaded. */
static void track_for_mapping(const struct mapping *mapping, void *unused)
{
	if (mapping_is_openmp(mapping))
		template_track_trait(TEMPLATE_TRAIT_AFFINITY);
}

bool process_prepare(void)
{
	bool narrowed = check_fixtures();

	maps_survey(track_for_mapping, NULL);
	for (unsigned int trait = 0; trait < NR_TRAITS; trait++) {
		if (is_as_found(trait, &left[trait]))
			continue;
		self.changed |= 1U << trait;
		template_track_trait(trait);
		/* For a spec that leaves the trait as it is in the embryo. */
		if (trait != TEMPLATE_TRAIT_DIRECTORY)
			narrowed |= set(trait, &found[trait]) < 0;
		else if (!(left_directory = getcwd(NULL, 0)))
			template_never_warm("the preload ends in a directory that has no name");
	}
	return narrowed;
}

bool process_differs(struct template_reason *reason)
{
	struct value now;

	/* The exec laid out the address space for it, and libc sized threads' stacks by it. */
	if (getrlimit(RLIMIT_STACK, &now.limit) < 0 || now.limit.rlim_cur != self.stack_limit)
		return template_because(reason, "the stack limit differs from the template's");
	for (unsigned int trait = 0; self.tracked >> trait; trait++)
		if ((self.tracked & 1U << trait) && !is_as_found(trait, &now))
			return template_because(
				reason, "the preload uses %s, which differs from the template's",
				trait < ARRAY_SIZE(names) ? names[trait] : "a resource limit");
	return false;
}

/* What this job is not allowed, it would not have been allowed in a cold start either. */
void process_adopt(void)
{
	for (unsigned int trait = 0; self.changed >> trait; trait++)
		if (self.changed & 1U << trait)
			set(trait, &left[trait]);
}
