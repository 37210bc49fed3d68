// SPDX-License-Identifier: MIT
/*
 * A program's file. One that is to start warm is of this ABI, and names glibc's loader and start.
 */
#include "runtime/program/elf.h"

#include <fcntl.h>
#include <link.h>

#include "lib/abi.h"
#include "selftests/fuzz/fuzz.h"

#define INTERPRETER "/lib/ld-linux.so"
#define NAMES "\0__libc_start_main"

extern const ElfW(Ehdr) __ehdr_start; /* NOLINT(bugprone-reserved-identifier) */

const unsigned int fuzz_runs = 10000;

void fuzz_one(char *data, size_t size)
{
	const char *path = path_from(data, size), *reason = elf_why_not_preloadable(path);
	const struct abi *abi = abi_of_file(AT_FDCWD, path);

	CHECK(!abi || memcmp(data, ELFMAG, SELFMAG) == 0);
	if (reason)
		return check_message(reason);
	CHECK(abi == abi_native() || size < sizeof(ElfW(Ehdr)));
	CHECK(memmem(data, size, "ld-linux", strlen("ld-linux")));
	CHECK(memmem(data, size, &NAMES[1], strlen(&NAMES[1])));
}

void fuzz_seeds(void)
{
	struct program {
		ElfW(Ehdr) header;
		ElfW(Phdr) segment;
		ElfW(Shdr) sections[2];
		ElfW(Sym) symbols[2];
		char interpreter[24], names[24];
	} program = {
		.header = __ehdr_start,
		.segment = { .p_type = PT_INTERP,
			     .p_offset = offsetof(struct program, interpreter),
			     .p_filesz = sizeof(INTERPRETER) },
		.sections = { { .sh_type = SHT_DYNSYM,
				.sh_offset = offsetof(struct program, symbols),
				.sh_size = sizeof(program.symbols),
				.sh_link = 1 },
			      { .sh_offset = offsetof(struct program, names),
				.sh_size = sizeof(NAMES) } },
		.symbols[1].st_name = 1,
		.interpreter = INTERPRETER,
		.names = NAMES,
	};

	program.header.e_entry = 0;
	program.header.e_phoff = offsetof(struct program, segment);
	program.header.e_phnum = 1;
	program.header.e_shoff = offsetof(struct program, sections);
	program.header.e_shnum = ARRAY_SIZE(program.sections);
	CHECK(!elf_why_not_preloadable(path_from(&program, sizeof(program))));
	seed(&program, sizeof(program));
	SEED("#!/bin/sh\n");
}
