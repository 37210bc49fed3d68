// SPDX-License-Identifier: MIT
#include "lib/template/notebook.h"

#include <stdatomic.h>
#include <sys/mman.h>

#include "lib/template/embryo.h"

#define CAPACITY (64 << 20)

static char *text_of(struct notebook *notebook)
{
	char *text = notebook->text, *fresh;

	if (text)
		return text;
	fresh = template_reserve(CAPACITY);
	if (atomic_compare_exchange_strong(&notebook->text, &text, fresh))
		return fresh;
	munmap(fresh, CAPACITY);
	return text;
}

void notebook_add(struct notebook *notebook, const char *head, const char *tail)
{
	size_t size, at;

	if (notebook->closed)
		return;
	size = strlen(head) + strlen(tail) + 1;
	at = atomic_fetch_add(&notebook->size, size);
	if (at + size > CAPACITY)
		template_fail("the preload used more than %d MiB of names of files or variables",
			      CAPACITY >> 20);
	stpcpy(stpcpy(text_of(notebook) + at, head), tail);
}

const char *notebook_close(struct notebook *notebook, size_t *size)
{
	notebook->closed = true;
	*size = notebook->size;
	return text_of(notebook);
}

void notebook_discard(struct notebook *notebook)
{
	munmap(atomic_exchange(&notebook->text, NULL), CAPACITY);
}

void notebook_reopen(struct notebook *notebook)
{
	notebook->size = 0;
	notebook->closed = false;
}
