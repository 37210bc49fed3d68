/* SPDX-License-Identifier: MIT */
/*
 * The image: the daemon's state, as one release writes it and the next one reads it.
 *
 * After its header it is a list of items. An item has a name and a value, and the value of a
 * record is items again. A reader skips the names that it does not know, and a member that has no
 * item keeps its default. So to add a field takes a row in its object's table, and nothing else.
 *
 * The names and the numbers of enums are the format: after renaming a member, keep its old name
 * with FIELD_NAMED(). Raise IMAGE_VERSION for what an older reader must not skip.
 */
#ifndef ZYGOTED_IMAGE_H
#define ZYGOTED_IMAGE_H

#include "daemon/log.h"

#define IMAGE_VERSION 1
#define IMAGE_OLDEST_VERSION 1 /* that this daemon reads */

struct item {
	const char *name;
	const char *value; /* aligned to 8 */
	size_t size;
};

struct field;

struct field_type {
	/* Put any number of items with the field's name. */
	void (*save)(const struct field *field, const void *member);
	/* Take one of those. */
	void (*load)(const struct field *field, void *member, const struct item *item);
};

/* A table of them ends with a row without a name. */
struct field {
	const char *name;
	const struct field_type *type;
	size_t offset;
	size_t size;
	const struct field *inner;
	void *variable; /* in place of a member */
};

/* clang-format off */
#define FIELD_NAMED(text, kind, of, member)                                      \
	{ .name = (text), .type = &field_##kind, .offset = offsetof(of, member), \
	  .size = sizeof(typeof(((of *)0)->member)) }
#define FIELD(kind, of, member) FIELD_NAMED(#member, kind, of, member)
/* A member that has a table of its own. */
#define FIELD_RECORD(table, of, member) \
	{ .name = #member, .type = &field_record, .offset = offsetof(of, member), .inner = (table) }
#define FIELD_VARIABLE(kind, which) \
	{ .name = #which, .type = &field_##kind, .size = sizeof(which), .variable = &(which) }
/* The object itself can be referred to. */
#define FIELD_ID { .name = "id", .type = &field_id }
/* clang-format on */

/* image_fields.c */
extern const struct field_type field_number; /* any integer, bool or enum */
extern const struct field_type field_bytes;  /* an array, or a structure that only ever grows */
extern const struct field_type field_chars;  /* char[] */
extern const struct field_type field_text;   /* char *, allocated or NULL */
extern const struct field_type field_strings;
extern const struct field_type field_groups; /* gid_t *, and its count in the next member */
extern const struct field_type field_fd;     /* it stays open, under its number */
extern const struct field_type field_id;     /* lets others refer to this address */
extern const struct field_type field_ref;    /* a pointer to a field_id, or NULL */
extern const struct field_type field_record;
extern const struct field_type field_abi;
extern const struct field_type field_limits;
extern const struct field_type field_queue; /* struct wire_queue */
/* These two are started again if they were running. Their callbacks are the loader's to set. */
extern const struct field_type field_timer;
extern const struct field_type field_op; /* a poll or a receive */

/* Writing. The first failure is kept for image_seal(). */

void image_create(void);
/* Items from here to image_end() are the value of this one. */
size_t image_begin(const char *name);
void image_end(size_t begun);
void image_put(const char *name, const void *value, size_t size);
void image_put_number(const char *name, uint64_t number);
void image_put_fd(const char *name, int fd);
void image_put_id(const char *name, const void *object);
void image_put_fields(const struct field *fields, const void *object);
void image_put_record(const char *name, const struct field *fields, const void *object);
/* Whether @object has been put with an id. */
bool image_has(const void *object);
void image_fail(int error);
/* The image, as a sealed file. Then image_discard(), also on failure. */
int image_seal(struct complaint *why);
/* Have the file and all that it names stay open in an exec, or no longer. */
void image_pass_on(bool passed);
void image_discard(void);

/* Reading. It exits on any failure. */

/* @fd and the descriptors that it names are close-on-exec from here on. */
struct item image_open(int fd);
/* Move @item, at first all zeroes, to the next in @record that has @name. NULL is any name. */
bool image_next(const struct item *record, const char *name, struct item *item);
struct item image_need(const struct item *record, const char *name);
uint64_t image_number(const struct item *item);
const char *image_text(const struct item *item);
int image_take_fd(const struct item *item);
void image_take_id(const struct item *item, void *object);
/* What a reference is to, which must have come before; or NULL for none. */
void *image_object(const struct item *item);
/* Fill in the pointer at @member: now, or by image_close() if its object comes later. */
void image_take_ref(const struct item *item, void *member);
void image_get_fields(const struct item *record, const struct field *fields, void *object);
/* @memory, which has just been allocated. */
void *image_must(void *memory);
/* Every reference must have found its object, and every descriptor an owner. */
void image_close(void);

#define for_each_item(each, record, name) \
	for (struct item each = { 0 }; image_next(record, name, &(each));)

static inline uint64_t image_need_number(const struct item *record, const char *name)
{
	struct item item = image_need(record, name);

	return image_number(&item);
}

#endif
