/* SPDX-License-Identifier: MIT */
/* Bytes that grow, up to the size of a spec. All zeroes is empty. Failures are recorded. */
#ifndef ZYGOTE_CLIENT_BLOCK_H
#define ZYGOTE_CLIENT_BLOCK_H

#include <stddef.h>

struct block {
	char *data;
	size_t size;
	size_t capacity;
};

/* Make room for @more bytes, so that adding them cannot fail. */
int block_reserve(struct block *block, size_t more);
int block_add(struct block *block, const void *data, size_t size);
/* With its NUL. */
int block_add_string(struct block *block, const char *text);
/* Replace the contents; on failure they stay. */
int block_set(struct block *block, const void *data, size_t size);
void block_cut(struct block *block, size_t offset, size_t size);
/* For a block of strings KEY=VALUE. @length is that of the key. */
void block_remove_pair(struct block *block, const char *key, size_t length);
int block_set_pair(struct block *block, const char *pair);
/* Give @from's contents to @to, and leave @from empty. */
void block_move(struct block *to, struct block *from);
void block_free(struct block *block);

#endif
