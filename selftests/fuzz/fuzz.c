// SPDX-License-Identifier: MIT
/* libFuzzer's entry points. TARGET --prepare DIRECTORY writes the seeds, and prints fuzz_runs. */
#include "selftests/fuzz/fuzz.h"

#include <fcntl.h>
#include <locale.h>
#include <nss.h>
#include <sys/mman.h>
#include <wchar.h>

#include "lib/spec.h"

#define NR_WATCHED_FDS 16

int LLVMFuzzerInitialize(int *argc, char ***argv);
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static const char *seed_directory;
static locale_t utf8;
static int file;

void check_failed(const char *source, int line, const char *condition)
{
	fprintf(stderr, "%s:%d: not so: %s\n", source, line, condition);
	abort();
}

void seed(const void *data, size_t size)
{
	CLEANUP(close_file) FILE *out = NULL;
	static unsigned int count;
	char path[PATH_MAX];

	snprintf(path, sizeof(path), "%s/%03u", seed_directory, count++);
	out = fopen(path, "we");
	CHECK(out && fwrite(data, 1, size, out) == size);
}

char *text_from(const void *data, size_t size)
{
	char *text = calloc(1, size + 1);

	CHECK(text);
	return memcpy(text, data, size);
}

int file_from(const void *data, size_t size)
{
	CHECK(pwrite(file, data, size, 0) == (ssize_t)size);
	CHECK(ftruncate(file, (off_t)size) == 0 && lseek(file, 0, SEEK_SET) == 0);
	return file;
}

const char *path_from(const void *data, size_t size)
{
	static char path[32];

	snprintf(path, sizeof(path), "/proc/self/fd/%d", file_from(data, size));
	return path;
}

bool is_printable(const char *text)
{
	locale_t before = uselocale(utf8);
	mbstate_t state = { 0 };
	size_t left = strlen(text);

	for (size_t length; left; left -= length, text += length) {
		wchar_t code;

		length = mbrtowc(&code, text, left, &state);
		if (length > left || code < 0x20 || (code >= 0x7f && code < 0xa0) ||
		    code > 0x10ffff)
			break;
	}
	uselocale(before);
	return !left;
}

void check_message(const char *message)
{
	if (*message && is_printable(message))
		return;
	fprintf(stderr, "the message: %s\n", message);
	CHECK(!"a message is printable");
}

void check_command(const struct zygote_command *command)
{
	struct zygote_command rootless = *command;
	struct packed_command packed;

	/* Whether its directory exists is the machine's matter. */
	rootless.parts[PART_CHDIR].size = 0;
	CHECK(command_pack(&rootless, &packed) == 0);
	CHECK(packed.head.terms_size <= WIRE_MAX_TERMS);
	CHECK(spec_check(packed.spec, packed.size - packed.head.terms_size, packed.nr_fds) == 0);
	packed_command_free(&packed);
}

static unsigned int open_descriptors(void)
{
	unsigned int set = 0;

	for (int fd = 0; fd < NR_WATCHED_FDS; fd++)
		set |= (unsigned int)(fcntl(fd, F_GETFD) >= 0) << fd;
	return set;
}

PUBLIC int LLVMFuzzerInitialize(int *argc, char ***argv)
{
	/* No name that the fuzzer makes up goes to a directory service. */
	__nss_configure_lookup("passwd", "files");
	__nss_configure_lookup("group", "files");
	__nss_configure_lookup("initgroups", "files");
	closefrom(STDERR_FILENO + 1);
	file = memfd_create("input", MFD_CLOEXEC);
	utf8 = newlocale(LC_CTYPE_MASK, "C.UTF-8", NULL);
	CHECK(file >= 0 && utf8);
	if (*argc != 3 || !streq((*argv)[1], "--prepare"))
		return 0;
	seed_directory = (*argv)[2];
	fuzz_seeds();
	exit(printf("%u\n", fuzz_runs) < 0);
}

PUBLIC int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	CLEANUP(free_pointer) char *copy = malloc(size);
	unsigned int before = open_descriptors();

	CHECK(copy);
	fuzz_one(memcpy(copy, data, size), size);
	CHECK(open_descriptors() == before);
	return 0;
}
