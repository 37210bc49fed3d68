// SPDX-License-Identifier: MIT
#include "lib/abi.h"

#include <fcntl.h>
#include <link.h>
#include <sys/stat.h>

#include "lib/text.h"

/* This program's own, which the linker provides. */
extern const ElfW(Ehdr) __ehdr_start; /* NOLINT(bugprone-reserved-identifier) */

static const struct abi abis[] = {
	{ "x86_64", "x86_64", "x86_64", ELFCLASS64, EM_X86_64 },
	{ "i386", "x86", "x86", ELFCLASS32, EM_386 },
	{ "aarch64", "arm64-v8a", "arm64", ELFCLASS64, EM_AARCH64 },
	{ "arm", "armeabi-v7a", "arm", ELFCLASS32, EM_ARM },
	{ "riscv64", "riscv64", "riscv64", ELFCLASS64, EM_RISCV },
	{ "ppc64", "ppc64", "ppc64", ELFCLASS64, EM_PPC64 },
	{ "s390x", "s390x", "s390x", ELFCLASS64, EM_S390 },
};

/* Both classes of header have these two fields in the same place. */
static const struct abi *abi_of_header(const ElfW(Ehdr) * header)
{
	for (size_t i = 0; i < ARRAY_SIZE(abis); i++)
		if (abis[i].elf_class == header->e_ident[EI_CLASS] &&
		    abis[i].elf_machine == header->e_machine)
			return &abis[i];
	return NULL;
}

const struct abi *abi_native(void)
{
	static const struct abi other = { "native", "native", "native", ELFCLASSNONE, EM_NONE };

	return abi_of_header(&__ehdr_start) ?: &other;
}

const struct abi *abi_find(const char *name)
{
	if (text_same_key(name, "native"))
		return abi_native();
	for (const struct abi *abi = abis; abi < abis + ARRAY_SIZE(abis); abi++)
		if (text_same_key(name, abi->name) || text_same_key(name, abi->android_name) ||
		    text_same_key(name, abi->instruction_set))
			return abi;
	return NULL;
}

const struct abi *abi_of_file(int directory, const char *path)
{
	CLEANUP(close_fd) int fd = -1;
	struct stat status;
	ElfW(Ehdr) header;

	/* To open a device or a FIFO can do something, or wait. */
	if (fstatat(directory, path, &status, 0) < 0 || !S_ISREG(status.st_mode))
		return NULL;
	fd = openat(directory, path, O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
	if (read(fd, &header, sizeof(header)) != sizeof(header) ||
	    memcmp(header.e_ident, ELFMAG, SELFMAG) != 0)
		return NULL;
	return abi_of_header(&header);
}
