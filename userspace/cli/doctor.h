/* SPDX-License-Identifier: MIT */
/* zygote doctor: doctor.c has the command and the daemon, and doctor_template.c the templates. */
#ifndef ZYGOTE_CLI_DOCTOR_H
#define ZYGOTE_CLI_DOCTOR_H

#include "cli/figures.h"
#include "lib/finding.h"

struct visit {
	struct zygote_client *client; /* NULL unless a daemon answers */
	json_object *status;	      /* likewise */
	json_object *report;	      /* what --json prints */
	json_object *findings;	      /* a part of that */
};

/* As add_finding(). The text is made safe to show. */
PRINTF(4, 5)
void find(struct visit *visit, const char *check, enum level level, const char *format, ...);

/* Report those that have failed. */
void examine_templates(struct visit *visit);
/* False if the user can see none that has @name. */
bool examine_template(struct visit *visit, const char *name);

#endif
