// SPDX-License-Identifier: MIT
/*
 * glibc passes argc, argv and envp to constructors, and some keep them. An address on the first
 * stack is in no static variable by chance, so the pointers can be found, and set to the job's.
 *
 * A count cannot be told from any other small number. libc, which passes them on to what the job
 * opens, and Rust's standard library keep it beside the pointer. Whoever else has kept argv makes
 * every job start cold.
 */
#include <link.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/param.h>

#include "runtime/observe.h"

#define MAX_SLOTS 64
/* In the file names of its panic messages, which stripping leaves. */
#define RUST_MARK "library/std/src/"

enum kind {
	ARGV,
	ENVP,
	NAME,
	ARGC_INT,
	ARGC_LONG
};

struct search {
	int argc;
	char **argv;
	char **envp;
	const struct dl_phdr_info *object;
	const uintptr_t *start; /* of the segment */
	const uintptr_t *end;
};

static size_t nr_slots;
static struct {
	void *address;
	enum kind kind;
} slots[MAX_SLOTS];

static void add_slot(const void *address, enum kind kind)
{
	for (size_t i = 0; i < nr_slots; i++)
		if (slots[i].address == address)
			return;
	if (nr_slots == MAX_SLOTS)
		return template_never_warm("the preload keeps its arguments in too many places");
	slots[nr_slots].address = (void *)address;
	slots[nr_slots++].kind = kind;
}

static bool holds(const struct dl_phdr_info *object, uintptr_t address)
{
	for (const ElfW(Phdr) *at = object->dlpi_phdr; at < object->dlpi_phdr + object->dlpi_phnum;
	     at++)
		if (at->p_type == PT_LOAD &&
		    address - (object->dlpi_addr + at->p_vaddr) < at->p_memsz)
			return true;
	return false;
}

static bool is_rust(const struct dl_phdr_info *object)
{
	for (const ElfW(Phdr) *at = object->dlpi_phdr; at < object->dlpi_phdr + object->dlpi_phnum;
	     at++)
		if (at->p_type == PT_LOAD && (at->p_flags & PF_R) &&
		    memmem((void *)(object->dlpi_addr + at->p_vaddr), at->p_filesz, RUST_MARK,
			   strlen(RUST_MARK)))
			return true;
	return false;
}

static bool is_libc(const struct dl_phdr_info *object)
{
	return starts_with(basename(object->dlpi_name), "libc.so");
}

/* The one neighbour of @word that holds the count, or NULL. */
__attribute__((no_sanitize_address)) static const void *
find_count(const struct search *search, const uintptr_t *word, enum kind kind)
{
	size_t size = kind == ARGC_INT ? sizeof(int) : sizeof(long);
	const char *found = NULL;

	if (word == search->start || word + 2 > search->end)
		return NULL;
	for (const char *at = (const char *)(word - 1); at < (const char *)(word + 2); at += size) {
		if (at >= (const char *)word && at < (const char *)(word + 1))
			continue;
		if ((kind == ARGC_INT ? *(const int *)at : *(const long *)at) != search->argc)
			continue;
		if (found)
			return NULL;
		found = at;
	}
	return found;
}

static void found_argv(const struct search *search, const uintptr_t *word)
{
	const struct dl_phdr_info *object = search->object;
	enum kind kind = is_libc(object) ? ARGC_INT : ARGC_LONG;
	const void *count =
		is_libc(object) || is_rust(object) ? find_count(search, word, kind) : NULL;

	if (count) {
		add_slot(word, ARGV);
		add_slot(count, kind);
	} else if (!is_libc(object)) {
		template_never_warm("a constructor of %s keeps the command line",
				    *object->dlpi_name ? basename(object->dlpi_name) :
							 "the program");
	}
}

static bool is_libcs_variable(const void *word)
{
	return word == &environ || word == &program_invocation_name ||
	       word == &program_invocation_short_name;
}

__attribute__((no_sanitize_address)) static void
search_words(const struct search *search, const uintptr_t *word, const uintptr_t *end)
{
	uintptr_t argv = (uintptr_t)search->argv, name = (uintptr_t)search->argv[0];
	uintptr_t envp = (uintptr_t)search->envp;

	for (; word < end; word++) {
		if (*word == argv)
			found_argv(search, word);
		else if ((*word == envp || *word == name) && !is_libcs_variable(word) &&
			 !is_libc(search->object))
			add_slot(word, *word == envp ? ENVP : NAME);
	}
}

/* Reading untouched pages of a large .bss would give every fork their page tables to copy. */
static void search_segment(struct search *search, uintptr_t start, const ElfW(Phdr) * segment)
{
	uintptr_t page_size = getpagesize(), end = start + segment->p_memsz;

	search->start = (const uintptr_t *)ALIGN_UP(start, sizeof(uintptr_t));
	search->end = (const uintptr_t *)ALIGN_DOWN(end, sizeof(uintptr_t));
	for (uintptr_t page = ALIGN_DOWN(start, page_size); page < end; page += page_size) {
		unsigned char resident = 1;

		if (page >= start + segment->p_filesz)
			mincore((void *)page, page_size, &resident);
		if (resident & 1)
			search_words(search, MAX(search->start, (const uintptr_t *)page),
				     MIN(search->end, (const uintptr_t *)(page + page_size)));
	}
}

static int search_object(struct dl_phdr_info *object, size_t size, void *data)
{
	struct search *search = data;

	/* The dynamic linker's are read-only by now. */
	if (holds(object, getauxval(AT_BASE)) || holds(object, (uintptr_t)slots))
		return 0;
	search->object = object;
	for (const ElfW(Phdr) *at = object->dlpi_phdr; at < object->dlpi_phdr + object->dlpi_phnum;
	     at++)
		if (at->p_type == PT_LOAD && (at->p_flags & PF_W))
			search_segment(search, object->dlpi_addr + at->p_vaddr, at);
	return 0;
}

void captured_find(int argc, char **argv, char **envp)
{
	struct search search = { .argc = argc, .argv = argv, .envp = envp };

	dl_iterate_phdr(search_object, &search);
}

void captured_warm(void)
{
	for (size_t i = 0; i < nr_slots; i++)
		*(volatile char *)slots[i].address = *(volatile char *)slots[i].address;
}

void captured_adopt(const struct template_job *job)
{
	for (size_t i = 0; i < nr_slots; i++) {
		void *slot = slots[i].address;

		switch (slots[i].kind) {
		case ARGV:
			*(char ***)slot = job->argv;
			break;
		case ENVP:
			*(char ***)slot = job->argv + job->argc + 1;
			break;
		case NAME:
			*(char **)slot = job->argv[0];
			break;
		case ARGC_INT:
			*(int *)slot = job->argc;
			break;
		case ARGC_LONG:
			*(long *)slot = job->argc;
			break;
		}
	}
}
