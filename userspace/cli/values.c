// SPDX-License-Identifier: MIT
#include "cli/values.h"

#include <ctype.h>
#include <fcntl.h>
#include <float.h>
#include <json-c/json.h>
#include <math.h>

#include "lib/text.h"

static const char *const type_names[] = {
	[ZYGOTE_TYPE_BOOL] = "bool",	 [ZYGOTE_TYPE_I32] = "i32",
	[ZYGOTE_TYPE_U32] = "u32",	 [ZYGOTE_TYPE_I64] = "i64",
	[ZYGOTE_TYPE_U64] = "u64",	 [ZYGOTE_TYPE_DOUBLE] = "double",
	[ZYGOTE_TYPE_STRING] = "string", [ZYGOTE_TYPE_BYTES] = "bytes",
	[ZYGOTE_TYPE_HANDLE] = "handle", [ZYGOTE_TYPE_FD] = "fd",
	[ZYGOTE_TYPE_SHARED] = "shared",
};

/* The command's own, such as the parcel's copy of an earlier one, are all close-on-exec. */
static bool is_inherited(int fd)
{
	return fcntl(fd, F_GETFD) == 0;
}

static int put_integer(struct zygote_parcel *parcel, int type, const char *text)
{
	int64_t min = type == ZYGOTE_TYPE_I32 ? INT32_MIN : 0, max = INT32_MAX, value;

	if (type == ZYGOTE_TYPE_U32)
		max = UINT32_MAX;
	if (type == ZYGOTE_TYPE_I64) {
		min = INT64_MIN;
		max = INT64_MAX;
	}
	if (parse_int(text, 10, min, max, &value) < 0)
		return -EINVAL;
	switch (type) {
	case ZYGOTE_TYPE_I32:
		return zygote_parcel_put_i32(parcel, (int32_t)value);
	case ZYGOTE_TYPE_U32:
		return zygote_parcel_put_u32(parcel, (uint32_t)value);
	case ZYGOTE_TYPE_I64:
		return zygote_parcel_put_i64(parcel, value);
	default:
		return is_inherited((int)value) ? zygote_parcel_put_fd(parcel, (int)value) : -EBADF;
	}
}

static int put_wide(struct zygote_parcel *parcel, int type, const char *text)
{
	char *end;

	errno = 0;
	if (type == ZYGOTE_TYPE_U64) {
		uint64_t value = strtoull(text, &end, 10);

		if (isdigit((unsigned char)*text) && !*end && !errno)
			return zygote_parcel_put_u64(parcel, value);
	} else {
		double value = strtod(text, &end);

		if (*text && !*end && (!errno || isfinite(value)))
			return zygote_parcel_put_double(parcel, value);
	}
	return -EINVAL;
}

static int put_hex(struct zygote_parcel *parcel, const char *text)
{
	size_t length = strspn(text, "0123456789abcdefABCDEF");
	unsigned char *bytes;
	int ret;

	if (text[length] || length % 2)
		return -EINVAL;
	ret = zygote_parcel_reserve_bytes(parcel, length / 2, (void **)&bytes);
	for (size_t i = 0; ret == 0 && i < length; i += 2)
		bytes[i / 2] = strtoul((char[]){ text[i], text[i + 1], '\0' }, NULL, 16);
	return ret;
}

static int type_named(const char *name, size_t length)
{
	for (size_t type = ZYGOTE_TYPE_BOOL; type < ARRAY_SIZE(type_names); type++)
		if (strlen(type_names[type]) == length &&
		    !strncasecmp(name, type_names[type], length))
			return (int)type;
	return ZYGOTE_TYPE_END;
}

int value_put(struct zygote_parcel *parcel, const char *text)
{
	const char *colon = strchr(text, ':');
	int type = colon ? type_named(text, colon - text) : ZYGOTE_TYPE_END;
	bool flag;

	switch (type) {
	case ZYGOTE_TYPE_BOOL:
		return parse_bool(colon + 1, &flag) ?: zygote_parcel_put_bool(parcel, flag);
	case ZYGOTE_TYPE_I32:
	case ZYGOTE_TYPE_U32:
	case ZYGOTE_TYPE_I64:
	case ZYGOTE_TYPE_FD:
		return put_integer(parcel, type, colon + 1);
	case ZYGOTE_TYPE_U64:
	case ZYGOTE_TYPE_DOUBLE:
		return put_wide(parcel, type, colon + 1);
	case ZYGOTE_TYPE_STRING:
		return zygote_parcel_put_string(parcel, colon + 1);
	case ZYGOTE_TYPE_BYTES:
		return put_hex(parcel, colon + 1);
	default:
		return -EINVAL;
	}
}

static json_object *hex_of(const unsigned char *bytes, size_t size)
{
	CLEANUP(free_pointer) char *text = calloc(2 * size + 1, 1);

	for (size_t i = 0; text && i < size; i++)
		sprintf(text + 2 * i, "%02x", bytes[i]);
	return text ? json_object_new_string(text) : NULL;
}

static int take_hex(struct zygote_parcel *parcel, int type, json_object **value)
{
	const void *data;
	size_t size;
	int ret = type == ZYGOTE_TYPE_BYTES ? zygote_parcel_get_bytes(parcel, &data, &size) :
					      zygote_parcel_get_shared(parcel, &data, &size);

	if (ret == 0)
		*value = hex_of(data, size);
	return ret;
}

/* JSON keeps line feeds and tabs; for a line of its own they too are escaped. */
static json_object *string_of(const char *string, bool as_json)
{
	size_t size = 4 * strlen(string) + 2, used = 0;
	CLEANUP(free_pointer) char *text = calloc(size, 1);
	CLEANUP(free_pointer) char *copy = strdup(string);

	for (char *at = copy; text && at && *at;) {
		char *end = at + strcspn(at, as_json ? "\n\r\t" : ""), kept = *end;

		*end = '\0';
		used += strlen(text_escape(text + used, size - used, at));
		text[used++] = kept;
		at = kept ? end + 1 : end;
	}
	return text && copy ? json_object_new_string(text) : NULL;
}

/* With no more digits than it takes to read the same value back. */
static json_object *finite_of(double value)
{
	char text[32];

	for (int digits = DBL_DIG; digits <= DBL_DECIMAL_DIG; digits++) {
		snprintf(text, sizeof(text), "%.*g", digits, value);
		if (strtod(text, NULL) == value)
			break;
	}
	if (!strpbrk(text, ".e"))
		snprintf(text, sizeof(text), "%.1f", value);
	return json_object_new_double_s(value, text);
}

static json_object *double_of(double value)
{
	if (isfinite(value))
		return finite_of(value);
	if (isnan(value))
		return json_object_new_string("nan");
	return json_object_new_string(value < 0 ? "-inf" : "inf");
}

/* Handles and descriptors mean nothing once this process has gone, and are shown as null. */
static int take_value(struct zygote_parcel *parcel, int type, bool as_json, json_object **value)
{
	union {
		int flag;
		int32_t i32;
		uint32_t u32;
		int64_t i64;
		uint64_t u64;
		double real;
		const char *string;
	} got;
	int ret = 0;

	if (type == ZYGOTE_TYPE_BOOL && !(ret = zygote_parcel_get_bool(parcel, &got.flag)))
		*value = json_object_new_boolean(got.flag);
	else if (type == ZYGOTE_TYPE_I32 && !(ret = zygote_parcel_get_i32(parcel, &got.i32)))
		*value = json_object_new_int64(got.i32);
	else if (type == ZYGOTE_TYPE_U32 && !(ret = zygote_parcel_get_u32(parcel, &got.u32)))
		*value = json_object_new_int64(got.u32);
	else if (type == ZYGOTE_TYPE_I64 && !(ret = zygote_parcel_get_i64(parcel, &got.i64)))
		*value = json_object_new_int64(got.i64);
	else if (type == ZYGOTE_TYPE_U64 && !(ret = zygote_parcel_get_u64(parcel, &got.u64)))
		*value = json_object_new_uint64(got.u64);
	else if (type == ZYGOTE_TYPE_DOUBLE && !(ret = zygote_parcel_get_double(parcel, &got.real)))
		*value = double_of(got.real);
	else if (type == ZYGOTE_TYPE_STRING &&
		 !(ret = zygote_parcel_get_string(parcel, &got.string)))
		*value = string_of(got.string, as_json);
	else if (type == ZYGOTE_TYPE_BYTES || type == ZYGOTE_TYPE_SHARED)
		ret = take_hex(parcel, type, value);
	else if (type > ZYGOTE_TYPE_BYTES)
		ret = zygote_parcel_skip(parcel);
	return ret;
}

static const char *name_of(int type)
{
	return (size_t)type < ARRAY_SIZE(type_names) ? type_names[type] : "unknown";
}

int values_print(struct zygote_parcel *parcel, bool as_json)
{
	json_object *list = json_object_new_array();
	int type, ret = 0;

	while ((type = zygote_parcel_next_type(parcel)) > 0) {
		json_object *value = NULL, *item;

		ret = take_value(parcel, type, as_json, &value);
		if (ret < 0)
			break;
		if (!as_json)
			printf("%s:%s\n", name_of(type),
			       value ? json_object_get_string(value) : "");
		item = json_object_new_object();
		json_object_object_add(item, "type", json_object_new_string(name_of(type)));
		json_object_object_add(item, "value", value);
		json_object_array_add(list, item);
	}
	if (as_json && ret == 0 && type == 0)
		puts(json_object_to_json_string_ext(list, JSON_C_TO_STRING_NOSLASHESCAPE));
	json_object_put(list);
	return ret ?: type;
}
