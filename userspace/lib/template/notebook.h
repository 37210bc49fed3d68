/* SPDX-License-Identifier: MIT */
/*
 * A list of strings that any thread can add to at any time during a preload, even from inside an
 * allocator's start-up.
 */
#ifndef ZYGOTE_TEMPLATE_NOTEBOOK_H
#define ZYGOTE_TEMPLATE_NOTEBOOK_H

#include "lib/util.h"

struct notebook {
	char *_Atomic text;
	_Atomic size_t size;
	_Atomic bool closed;
};

/* Add @head and @tail as one string. Once it is closed, this does nothing. */
void notebook_add(struct notebook *notebook, const char *head, const char *tail);
/* Close it, and return its strings. */
const char *notebook_close(struct notebook *notebook, size_t *size);
void notebook_discard(struct notebook *notebook);
/* After notebook_discard(): empty, and open again. */
void notebook_reopen(struct notebook *notebook);

#endif
