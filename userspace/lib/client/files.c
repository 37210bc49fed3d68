// SPDX-License-Identifier: MIT
#include "lib/client/files.h"

#include <fcntl.h>

#include "lib/util.h"

int private_fd(int result)
{
	int moved;

	if (result < 0 || result > STDERR_FILENO)
		return or_errno(result);
	moved = or_errno(fcntl(result, F_DUPFD_CLOEXEC, STDERR_FILENO + 1));
	close(result);
	return moved;
}

void proc_read(struct proc_file *file, const char *path)
{
	CLEANUP(close_fd) int fd = private_fd(open(path, O_RDONLY | O_CLOEXEC));
	ssize_t size = fd < 0 ? 0 : read(fd, file->text, sizeof(file->text) - 1);

	file->text[size > 0 ? size : 0] = '\0';
}

const char *proc_field(const struct proc_file *file, const char *key)
{
	size_t length = strlen(key);

	for (const char *line = file->text; (line = strchr(line, '\n'));) {
		line++;
		if (starts_with(line, key) && starts_with(line + length, ":\t"))
			return strchr(line, '\n') ? line + length + 2 : NULL;
	}
	return NULL;
}

bool proc_number(const struct proc_file *file, const char *key, int base, uint64_t *value)
{
	const char *text = proc_field(file, key);

	if (text)
		*value = strtoull(text, NULL, base);
	return text;
}
