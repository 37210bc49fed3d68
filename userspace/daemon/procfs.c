// SPDX-License-Identifier: MIT
#include "daemon/procfs.h"

#include <dirent.h>
#include <fcntl.h>

#include "lib/text.h"

#define MAX_THREADS 64

/* In proc(5)'s numbering. */
enum field {
	FIELD_PARENT = 4,
	FIELD_SESSION = 6,
	FIELD_BIRTH = 22
};

static bool read_text(const char *path, char *text, size_t room)
{
	CLEANUP(close_fd) int fd = open(path, O_RDONLY | O_CLOEXEC);
	ssize_t size = read(fd, text, room - 1);

	text[size < 0 ? 0 : size] = '\0';
	return size > 0;
}

static uint64_t number_at(const char *stat, enum field field)
{
	return strtoull(text_stat_field(stat, field), NULL, 10);
}

bool procfs_kinship(pid_t pid, struct kinship *kinship)
{
	char path[32], text[1024];

	snprintf(path, sizeof(path), "/proc/%d/stat", pid);
	if (!read_text(path, text, sizeof(text)) || !text_stat_field(text, FIELD_BIRTH))
		return false;
	*kinship = (struct kinship){ (pid_t)number_at(text, FIELD_PARENT),
				     (pid_t)number_at(text, FIELD_SESSION),
				     number_at(text, FIELD_BIRTH) };
	return true;
}

static size_t children_of_thread(pid_t pid, const char *thread, pid_t *children, size_t room)
{
	char path[64], text[4096], *end;
	size_t count = 0;

	snprintf(path, sizeof(path), "/proc/%d/task/%.16s/children", pid, thread);
	read_text(path, text, sizeof(text));
	for (const char *at = text; count < room; at = end) {
		children[count] = (pid_t)strtol(at, &end, 10);
		/* Each whole number has a space after it. */
		if (end == at || *end != ' ')
			break;
		count++;
	}
	return count;
}

size_t procfs_children(pid_t pid, pid_t *children, size_t room)
{
	const struct dirent *entry;
	size_t count = 0;
	char path[32];
	DIR *threads;

	snprintf(path, sizeof(path), "/proc/%d/task", pid);
	threads = opendir(path);
	if (!threads)
		return 0;
	for (int i = 0; i < MAX_THREADS && count < room && (entry = readdir(threads)); i++)
		if (entry->d_name[0] != '.')
			count += children_of_thread(pid, entry->d_name, children + count,
						    room - count);
	closedir(threads);
	return count;
}

/* Unlike smaps, statm takes no lock that the process could hold. */
bool procfs_resident_bytes(pid_t pid, uint64_t *bytes)
{
	char path[32], text[128];

	snprintf(path, sizeof(path), "/proc/%d/statm", pid);
	if (!read_text(path, text, sizeof(text)))
		return false;
	*bytes = strtoull(strchrnul(text, ' '), NULL, 10) * getpagesize();
	return true;
}

bool procfs_fd_numbers(int fd, const char *const *keys, uint64_t *numbers, size_t count)
{
	char path[32], text[1024], label[64];

	snprintf(path, sizeof(path), "/proc/self/fdinfo/%d", fd);
	if (!read_text(path, text, sizeof(text)))
		return false;
	for (size_t i = 0; i < count; i++) {
		int length = snprintf(label, sizeof(label), "\n%s:\t", keys[i]);
		const char *line = strstr(text, label);

		if (!line)
			return false;
		numbers[i] = strtoull(line + length, NULL, 10);
	}
	return true;
}
