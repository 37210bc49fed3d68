/* SPDX-License-Identifier: MIT */
/*
 * Hearing from children that will not run their jobs warm; see struct template_report. Each
 * instance has a socket of its own, which stays for as long as one of its jobs does.
 */
#ifndef ZYGOTED_REPORTS_H
#define ZYGOTED_REPORTS_H

#include "daemon/job.h"

/* Returns the template's end, which is the caller's to close. */
int reports_new(struct reports **reports, bool is_foreign);
/* Make *@holder a reference to @reports. Either may be NULL. */
void reports_hold(struct reports **holder, struct reports *reports);
/* @job has just got its pid: give it the report that came before that, if one did. */
void reports_catch_up(struct job *job);

#endif
