// SPDX-License-Identifier: MIT
#include "lib/template/maps.h"

#include <sys/sysmacros.h>

#include "lib/template/freeze.h"

static char *skip_field(char *text)
{
	text += strcspn(text, " ");
	return text + strspn(text, " ");
}

/* START-END rwxp OFFSET MAJOR:MINOR INODE NAME */
static void parse_line(char *line, struct mapping *mapping)
{
	char *mode = skip_field(line), *offset = skip_field(mode), *device = skip_field(offset);
	char *inode = skip_field(device), *dash, *colon;
	unsigned int major = strtoul(device, &colon, 16);

	line[strcspn(line, "\n")] = '\0';
	mapping->start = strtoul(line, &dash, 16);
	mapping->end = strtoul(dash + 1, NULL, 16);
	mapping->readable = mode[0] == 'r';
	mapping->writable = mode[1] == 'w';
	mapping->executable = mode[2] == 'x';
	mapping->shared = mode[3] == 's';
	mapping->offset = strtoull(offset, NULL, 16);
	mapping->device = makedev(major, strtoul(colon + 1, NULL, 16));
	mapping->inode = strtoull(inode, NULL, 10);
	mapping->has_file = mapping->inode != 0;
	mapping->name = skip_field(inode);
}

int maps_walk(void (*visit)(const struct mapping *mapping, void *data), void *data)
{
	CLEANUP(close_file) FILE *file = fopen("/proc/self/maps", "re");
	CLEANUP(free_pointer) char *line = NULL;
	struct mapping mapping;
	size_t capacity = 0;

	if (!file)
		return -errno;
	while (getline(&line, &capacity, file) > 0) {
		parse_line(line, &mapping);
		visit(&mapping, data);
	}
	return ferror(file) ? -EIO : 0;
}

void maps_survey(void (*visit)(const struct mapping *mapping, void *data), void *data)
{
	int ret = maps_walk(visit, data);

	if (ret < 0)
		template_fail("cannot read /proc/self/maps: %s", strerror(-ret));
}

bool mapping_is_openmp(const struct mapping *mapping)
{
	const char *file = basename(mapping->name);

	return mapping->executable && (starts_with(file, "libgomp") ||
				       starts_with(file, "libomp") || starts_with(file, "libiomp"));
}
