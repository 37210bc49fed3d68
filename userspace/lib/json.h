/* SPDX-License-Identifier: MIT */
/* Short forms of json-c's calls, for the programs that link it. All take NULL for an object. */
#ifndef ZYGOTE_JSON_H
#define ZYGOTE_JSON_H

#include <json-c/json.h>

#include "lib/util.h"

static inline void free_json(json_object **object)
{
	json_object_put(*object);
}

/* This takes @value, and gives it back unless memory has run out. */
static inline json_object *add_member(json_object *object, const char *key, json_object *value)
{
	if (object && json_object_object_add(object, key, value) == 0)
		return value;
	json_object_put(value);
	return NULL;
}

/* Likewise. */
static inline json_object *add_element(json_object *array, json_object *value)
{
	if (array && value && json_object_array_add(array, value) == 0)
		return value;
	json_object_put(value);
	return NULL;
}

/* The text must be UTF-8: what came from a user has been through text_escape(). */
static inline void add_text(json_object *object, const char *key, const char *text)
{
	add_member(object, key, text ? json_object_new_string(text) : NULL);
}

static inline void add_number(json_object *object, const char *key, uint64_t number)
{
	add_member(object, key, json_object_new_uint64(number));
}

static inline void add_bool(json_object *object, const char *key, bool value)
{
	add_member(object, key, json_object_new_boolean(value));
}

static inline json_object *member_of(json_object *object, const char *key)
{
	json_object *value;

	return json_object_object_get_ex(object, key, &value) ? value : NULL;
}

/* 0 if there is none. */
static inline uint64_t number_in(json_object *object, const char *key)
{
	return json_object_get_uint64(member_of(object, key));
}

/* "" if there is none. */
static inline const char *text_in(json_object *object, const char *key)
{
	return json_object_get_string(member_of(object, key)) ?: "";
}

static inline bool bool_in(json_object *object, const char *key)
{
	return json_object_get_boolean(member_of(object, key));
}

/* 0 if it is no array. */
static inline size_t length_of(json_object *array)
{
	return json_object_is_type(array, json_type_array) ? json_object_array_length(array) : 0;
}

/* NULL past its end. */
static inline json_object *element_of(json_object *array, size_t index)
{
	return index < length_of(array) ? json_object_array_get_idx(array, index) : NULL;
}

#define for_each_element(element, array) \
	for (size_t element##_at = 0; ((element) = element_of(array, element##_at)); element##_at++)

/* The first in @array whose "name" is @name, or NULL. */
static inline json_object *element_named(json_object *array, const char *name)
{
	json_object *element;

	for_each_element(element, array)
		if (streq(text_in(element, "name"), name))
			break;
	return element;
}

/* In a daemon's @status, the template that a request for @name means: NAME@UID comes first. */
static inline json_object *template_in(json_object *status, const char *name)
{
	json_object *all = member_of(status, "templates");
	char own[NAME_MAX];

	snprintf(own, sizeof(own), "%s@%u", name, geteuid());
	return element_named(all, own) ?: element_named(all, name);
}

/* On one line. It lasts as long as @object; NULL if out of memory. */
static inline const char *json_line(json_object *object)
{
	return json_object_to_json_string_ext(object, JSON_C_TO_STRING_PLAIN |
							      JSON_C_TO_STRING_NOSLASHESCAPE);
}

#endif
