/* SPDX-License-Identifier: MIT */
/* Hearing from children that will not run their jobs warm; see struct template_report. */
#ifndef ZYGOTED_REPORTS_H
#define ZYGOTED_REPORTS_H

#include "daemon/job.h"

void reports_init(void);
/* The end that templates get. */
int reports_socket(void);
/* @job has just got its pid: give it the report that came before that, if one did. */
void reports_catch_up(struct job *job);

#endif
