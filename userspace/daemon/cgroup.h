/* SPDX-License-Identifier: MIT */
/*
 * Jobs' cgroups. An instance makes one in its nursery for each embryo (lib/template/birth.c), and
 * numbers them from 1 without a gap. A job claims its embryo's by that number. The daemon removes
 * them all: a job's after its end, and the others once they are empty and no job can claim them.
 */
#ifndef ZYGOTED_CGROUP_H
#define ZYGOTED_CGROUP_H

#include "daemon/limits.h"
#include "daemon/loop.h"

struct nursery;

struct cgroup {
	int at; /* with @name, for cgroupfs.h */
	char name[24];
	struct limits limits; /* those that it enforces */
	/* Its claimant's to use. It is cancelled and closed here, since it may outlast the job. */
	struct loop_op watch;
	int watched;
	struct job *job; /* NULL once released */

	struct nursery *nursery;
	uint64_t number;
	uint64_t found_empty_ns;
	struct list link;
};

/* For the instance that has @serial, once the tree has been made. */
int nursery_open(const char *template_name, uint64_t serial, const struct limits *limits,
		 struct nursery **nursery, struct complaint *why);
/* Add what its template is to be told. These two take NULL too. */
int nursery_add_options(const struct nursery *nursery, struct strings *options);
/* Its template has been killed. It goes when its last job has. */
void nursery_close(struct nursery *nursery);
/* A process has died that may have been an embryo. */
void nurseries_tidy_soon(void);

/* Fill in job->cgroup, if the job's instance has a nursery. */
int cgroup_claim(struct job *job, uint64_t number, struct complaint *why);
/* Take on those of @limits that are lower than its own. The job must be waiting. */
int cgroup_tighten(struct cgroup *cgroup, const struct limits *limits, struct complaint *why);
void cgroup_kill(const struct cgroup *cgroup);
void cgroup_release(struct cgroup *cgroup);

#endif
