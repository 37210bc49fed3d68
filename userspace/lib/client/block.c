// SPDX-License-Identifier: MIT
#include "lib/client/block.h"

#include <linux/zygote.h>

#include "lib/client/error.h"

int block_reserve(struct block *block, size_t more)
{
	size_t capacity;
	char *grown;

	if (more > ZYGOTE_MAX_SPEC - block->size)
		return fail(-E2BIG, "the arguments and environment are over the limit of %d MiB",
			    ZYGOTE_MAX_SPEC >> 20);
	if (block->data && block->size + more <= block->capacity)
		return 0;
	capacity = 2 * block->size + more + 64;
	grown = realloc(block->data, capacity);
	if (!grown)
		return fail_memory();
	block->data = grown;
	block->capacity = capacity;
	return 0;
}

int block_add(struct block *block, const void *data, size_t size)
{
	int ret;

	if (!size)
		return 0;
	ret = block_reserve(block, size);
	if (ret < 0)
		return ret;
	memcpy(block->data + block->size, data, size);
	block->size += size;
	return 0;
}

int block_add_string(struct block *block, const char *text)
{
	return block_add(block, text, strlen(text) + 1);
}

int block_set(struct block *block, const void *data, size_t size)
{
	struct block fresh = { 0 };
	int ret = block_add(&fresh, data, size);

	if (!ret)
		block_move(block, &fresh);
	return ret;
}

void block_cut(struct block *block, size_t offset, size_t size)
{
	block->size -= size;
	memmove(block->data + offset, block->data + offset + size, block->size - offset);
}

void block_remove_pair(struct block *block, const char *key, size_t length)
{
	for (size_t at = 0; at < block->size;) {
		const char *entry = block->data + at;
		size_t size = strlen(entry) + 1;

		if (size > length && entry[length] == '=' && memcmp(entry, key, length) == 0)
			block_cut(block, at, size);
		else
			at += size;
	}
}

int block_set_pair(struct block *block, const char *pair)
{
	int ret = block_reserve(block, strlen(pair) + 1);

	if (ret < 0)
		return ret;
	block_remove_pair(block, pair, strcspn(pair, "="));
	return block_add_string(block, pair);
}

void block_move(struct block *to, struct block *from)
{
	free(to->data);
	*to = *from;
	*from = (struct block){ 0 };
}

void block_free(struct block *block)
{
	free(block->data);
	*block = (struct block){ 0 };
}
