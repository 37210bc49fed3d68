/* SPDX-License-Identifier: MIT */
/* Circular lists whose links are inside their items. */
#ifndef ZYGOTED_LIST_H
#define ZYGOTED_LIST_H

#include "lib/util.h"

struct list {
	struct list *next;
	struct list *prev;
};

#define LIST_INIT(name)          \
	{                        \
		&(name), &(name) \
	}

static inline void list_init(struct list *list)
{
	list->next = list->prev = list;
}

/* Of a head: it has no items. Of an item: it is in no list. */
static inline bool list_empty(const struct list *list)
{
	return list->next == list;
}

static inline void list_insert_after(struct list *at, struct list *item)
{
	item->prev = at;
	item->next = at->next;
	at->next->prev = item;
	at->next = item;
}

static inline void list_append(struct list *head, struct list *item)
{
	list_insert_after(head->prev, item);
}

/* Harmless for an item that is in no list. */
static inline void list_remove(struct list *item)
{
	item->prev->next = item->next;
	item->next->prev = item->prev;
	list_init(item);
}

static inline void *list_item(struct list *head, struct list *link, size_t offset)
{
	return link == head ? NULL : (char *)link - offset;
}

static inline void *list_take_first(struct list *head, size_t offset)
{
	struct list *first = head->next;

	if (first == head)
		return NULL;
	head->next = first->next;
	first->next->prev = head;
	list_init(first);
	return (char *)first - offset;
}

/* These two give NULL for an empty list. */
#define list_first(head, type, member) \
	((type *)list_item(head, (head)->next, offsetof(type, member)))
#define list_pop(head, type, member) ((type *)list_take_first(head, offsetof(type, member)))

/* The body may remove or free @item, but no other. */
#define list_for_each(item, head, member)                                        \
	for (struct list *at_ = (head)->next, *next_ = at_->next;                \
	     ((item) = list_item(head, at_, offsetof(typeof(*(item)), member))); \
	     at_ = next_, next_ = at_->next)

#endif
