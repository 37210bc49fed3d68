/* SPDX-License-Identifier: MIT */
/* A parcel's values, from a command line and for one. */
#ifndef ZYGOTE_CLI_VALUES_H
#define ZYGOTE_CLI_VALUES_H

#include <zygote/parcel.h>

#include "lib/util.h"

#define VALUE_TYPES "bool, i32, u32, i64, u64, double, string, bytes (in hex) and fd"

/* Put the value that @text, a TYPE:VALUE, stands for. -EINVAL for none; -EBADF for a closed fd. */
int value_put(struct zygote_parcel *parcel, const char *text);
/* Print the rest of @parcel: a TYPE:VALUE a line, or a JSON array of { "type", "value" }. */
int values_print(struct zygote_parcel *parcel, bool as_json);

#endif
