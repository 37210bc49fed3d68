// SPDX-License-Identifier: MIT
/*
 * Telling whether the shim will get control of a program. If it did not, starting the template
 * would run the program itself, so anything in doubt starts cold.
 */
#include "runtime/program/elf.h"

#include <fcntl.h>
#include <link.h>
#include <sys/stat.h>
#include <sys/xattr.h>

#include "lib/util.h"

#define START_FUNCTION "__libc_start_main"
#define MAX_TABLE_SIZE (256 << 20)

/* This program's own, which the linker provides. */
extern const ElfW(Ehdr) __ehdr_start; /* NOLINT(bugprone-reserved-identifier) */

/* @size bytes at @offset and a NUL after them, or NULL. */
static void *read_part(int fd, uint64_t offset, uint64_t size)
{
	char *part = size <= MAX_TABLE_SIZE ? calloc(1, size + 1) : NULL;

	if (part && pread(fd, part, size, (off_t)offset) == (ssize_t)size)
		return part;
	free(part);
	return NULL;
}

static char *read_interpreter(int fd, const ElfW(Ehdr) * header)
{
	CLEANUP(free_pointer)
	ElfW(Phdr) *segments = read_part(fd, header->e_phoff, header->e_phnum * sizeof(*segments));

	for (size_t i = 0; segments && i < header->e_phnum; i++)
		if (segments[i].p_type == PT_INTERP)
			return read_part(fd, segments[i].p_offset, segments[i].p_filesz);
	return NULL;
}

static bool table_imports(int fd, const ElfW(Shdr) * table, const ElfW(Shdr) * strings,
			  const char *name)
{
	CLEANUP(free_pointer) ElfW(Sym) *symbols = read_part(fd, table->sh_offset, table->sh_size);
	CLEANUP(free_pointer) char *names = read_part(fd, strings->sh_offset, strings->sh_size);

	for (size_t i = 0; symbols && names && i < table->sh_size / sizeof(*symbols); i++)
		if (symbols[i].st_shndx == SHN_UNDEF && symbols[i].st_name < strings->sh_size &&
		    streq(names + symbols[i].st_name, name))
			return true;
	return false;
}

static bool imports(int fd, const ElfW(Ehdr) * header, const char *name)
{
	CLEANUP(free_pointer)
	ElfW(Shdr) *sections = read_part(fd, header->e_shoff, header->e_shnum * sizeof(*sections));

	for (size_t i = 0; sections && i < header->e_shnum; i++)
		if (sections[i].sh_type == SHT_DYNSYM && sections[i].sh_link < header->e_shnum)
			return table_imports(fd, &sections[i], &sections[sections[i].sh_link],
					     name);
	return false;
}

const char *elf_why_not_preloadable(const char *path)
{
	CLEANUP(close_fd) int fd = open(path, O_RDONLY | O_CLOEXEC);
	CLEANUP(free_pointer) char *interpreter = NULL;
	ElfW(Ehdr) header = { 0 };
	struct stat status;

	if (fd < 0 || fstat(fd, &status) < 0 || read(fd, &header, sizeof(header)) < 0)
		return "the program cannot be read";
	if (memcmp(header.e_ident, "#!", 2) == 0)
		return "the program is a script";
	if (status.st_mode & (S_ISUID | S_ISGID))
		return "the program is set-id";
	if (fgetxattr(fd, "security.capability", NULL, 0) > 0)
		return "the program has file capabilities";
	if (memcmp(header.e_ident, __ehdr_start.e_ident, EI_VERSION) != 0 ||
	    header.e_machine != __ehdr_start.e_machine)
		return "the program is not an executable of this machine's ABI";

	interpreter = read_interpreter(fd, &header);
	if (!interpreter)
		return "the program is statically linked";
	if (!strstr(interpreter, "ld-linux") || !imports(fd, &header, START_FUNCTION))
		return "the program does not start through glibc";
	return NULL;
}
