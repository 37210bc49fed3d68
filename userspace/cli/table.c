// SPDX-License-Identifier: MIT
#include "cli/table.h"

#include "lib/text.h"
#include "lib/util.h"

#define MAX_COLUMNS 16
#define CELL_SIZE 256

static void format_duration(char cell[CELL_SIZE], uint64_t ns)
{
	unsigned long long seconds = ns / NSEC_PER_SEC;

	if (ns < NSEC_PER_SEC)
		snprintf(cell, CELL_SIZE, "%.1fms", (double)ns / NSEC_PER_MSEC);
	else if (seconds < 60)
		snprintf(cell, CELL_SIZE, "%.1fs", (double)ns / NSEC_PER_SEC);
	else
		snprintf(cell, CELL_SIZE, "%llu:%02llu:%02llu", seconds / 3600, seconds / 60 % 60,
			 seconds % 60);
}

/* No @row is the titles. */
static void format_cell(char cell[CELL_SIZE], const struct column *column, json_object *row)
{
	json_object *value = member_of(row, column->key);
	const char *text = json_object_get_string(value);

	if (row && value && column->is_duration) {
		format_duration(cell, json_object_get_uint64(value));
		return;
	}
	if (!row)
		text = column->title;
	else if (value && column->yes)
		text = json_object_get_boolean(value) ? column->yes : column->no;
	text_escape(cell, CELL_SIZE, text ? text : "-");
}

/* Line 0 is the titles, and gives NULL. */
static json_object *row_at(json_object *rows, size_t line)
{
	return line ? json_object_array_get_idx(rows, line - 1) : NULL;
}

void print_table(const struct column *columns, json_object *rows)
{
	int widths[MAX_COLUMNS] = { 0 };
	char cell[CELL_SIZE];

	for (size_t line = 0; line <= length_of(rows); line++) {
		for (size_t i = 0; columns[i].key; i++) {
			format_cell(cell, &columns[i], row_at(rows, line));
			if ((int)strlen(cell) > widths[i])
				widths[i] = strlen(cell);
		}
	}
	for (size_t line = 0; line <= length_of(rows); line++) {
		for (size_t i = 0; columns[i].key; i++) {
			format_cell(cell, &columns[i], row_at(rows, line));
			if (columns[i + 1].key)
				printf("%-*s  ", widths[i], cell);
			else
				puts(cell);
		}
	}
}
