/* SPDX-License-Identifier: GPL-2.0 */
/* A counted set that is ordered by a number. Adding to it allocates nothing, so it cannot fail. */
#ifndef ZYGOTE_INDEX_H
#define ZYGOTE_INDEX_H

#include <linux/rbtree.h>

struct zygote_key {
	struct rb_node node;
	u64 id;
};

struct zygote_index {
	struct rb_root root;
	unsigned int nr;
};

static inline struct zygote_key *zygote_key_of(struct rb_node *node)
{
	return rb_entry_safe(node, struct zygote_key, node);
}

static inline struct rb_node *zygote_index_node(const struct zygote_index *index, u64 id)
{
	struct rb_node *node = index->root.rb_node;

	while (node && zygote_key_of(node)->id != id)
		node = id < zygote_key_of(node)->id ? node->rb_left : node->rb_right;
	return node;
}

static inline bool zygote_key_less(struct rb_node *a, const struct rb_node *b)
{
	return zygote_key_of(a)->id < rb_entry(b, struct zygote_key, node)->id;
}

static inline void zygote_index_add(struct zygote_index *index, struct zygote_key *key)
{
	rb_add(&key->node, &index->root, zygote_key_less);
	index->nr++;
}

static inline void zygote_index_del(struct zygote_index *index, struct zygote_key *key)
{
	rb_erase(&key->node, &index->root);
	index->nr--;
}

/* Each gives the @type whose key is @member, or NULL. */
#define zygote_index_entry(at, type, member) \
	rb_entry_safe(zygote_key_of(at), type, member)
#define zygote_index_find(index, id, type, member) \
	zygote_index_entry(zygote_index_node(index, id), type, member)
#define zygote_index_first(index, type, member) \
	zygote_index_entry(rb_first(&(index)->root), type, member)

#endif /* ZYGOTE_INDEX_H */
