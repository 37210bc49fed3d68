// SPDX-License-Identifier: MIT
#include "selftests/lib/proc.h"

#include <dirent.h>
#include <limits.h>

#include "lib/util.h"
#include "selftests/lib/support.h"

char *process_read(pid_t pid, const char *file, size_t *size)
{
	char *text = read_file(format("/proc/%d/%s", pid, file), size);

	if (!text)
		die("cannot read /proc/%d/%s: %m", pid, file);
	return text;
}

char *process_link(pid_t pid, const char *file)
{
	char target[PATH_MAX];
	int size = MUST(readlink(format("/proc/%d/%s", pid, file), target, sizeof(target)));

	return format("%.*s", size, target);
}

char *process_field(pid_t pid, const char *file, const char *key)
{
	char *line = strstr(format("\n%s", process_read(pid, file, NULL)), format("\n%s:", key));
	char *value, *end, *word;

	if (!line)
		die("no %s in /proc/%d/%s", key, pid, file);
	line += strlen(key) + 2;
	*strchrnul(line, '\n') = '\0';
	value = end = repeat('\0', strlen(line));
	while ((word = strsep(&line, " \t")))
		if (*word)
			end += sprintf(end, "%s%s", end == value ? "" : " ", word);
	return value;
}

long process_number(pid_t pid, const char *file, const char *key)
{
	return strtol(process_field(pid, file, key), NULL, 0);
}

/* The third field and all after it. The second is a name, and may hold anything. */
static char *stat_fields(pid_t pid)
{
	char *text = read_file(format("/proc/%d/stat", pid), NULL);
	char *name_end = text ? strrchr(text, ')') : NULL;

	return name_end ? name_end + 2 : NULL;
}

long process_stat(pid_t pid, enum process_stat field)
{
	char *rest = stat_fields(pid);

	for (int i = 3; i < field; i++)
		strsep(&rest, " ");
	if (!rest)
		die("no field %d in /proc/%d/stat", field, pid);
	return strtol(rest, NULL, 10);
}

char process_state(pid_t pid)
{
	return *(stat_fields(pid) ?: "");
}

static int is_number(const struct dirent *entry)
{
	return entry->d_name[0] >= '0' && entry->d_name[0] <= '9';
}

static int list_numbers(const char *path, struct dirent ***entries)
{
	return MUST(scandir(path, entries, is_number, versionsort));
}

char *process_fds(pid_t pid)
{
	struct dirent **entries;
	int count = list_numbers(format("/proc/%d/fd", pid), &entries);
	char *list = "";

	for (int i = 0; i < count; i++)
		list = format("%s%s%s", list, i ? " " : "", entries[i]->d_name);
	return list;
}

size_t process_nr_fds(pid_t pid)
{
	struct dirent **entries;

	return list_numbers(format("/proc/%d/fd", pid), &entries);
}

static void add_child(struct children *children, pid_t pid)
{
	const char *name = read_file(format("/proc/%d/comm", pid), NULL);

	if (name && (strcmp(name, "zygote-system\n") == 0 || strcmp(name, "zygote-log\n") == 0))
		return;
	if (children->count == MAX_CHILDREN)
		die("more than %d children", MAX_CHILDREN);
	children->pids[children->count++] = pid;
	children->nr_zombies += process_state(pid) == 'Z';
}

/* For kernels without CONFIG_PROC_CHILDREN. */
static void search_children(struct children *children, pid_t parent)
{
	struct dirent **entries;
	int count = list_numbers("/proc", &entries);

	for (int i = 0; i < count; i++) {
		pid_t pid = strtol(entries[i]->d_name, NULL, 10);
		const char *fields = stat_fields(pid);

		if (fields && strtol(fields + 2, NULL, 10) == parent)
			add_child(children, pid);
	}
}

struct children process_children(pid_t pid)
{
	char *list = read_file(format("/proc/%d/task/%d/children", pid, pid), NULL);
	struct children children = { 0 };
	pid_t child;

	if (!list)
		search_children(&children, pid);
	while (list && (child = strtol(list, &list, 10)))
		add_child(&children, child);
	return children;
}
