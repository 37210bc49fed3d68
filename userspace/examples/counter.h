/* SPDX-License-Identifier: MIT */
/* The calls of the counter service. */
#ifndef COUNTER_H
#define COUNTER_H

enum counter_code {
	COUNTER_ADD = 1, /* i64 amount -> i64 total. ERANGE */
};

#endif
