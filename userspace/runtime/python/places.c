// SPDX-License-Identifier: MIT
/*
 * To ask the interpreter where it looks would run what is there, so this goes by the usual layout.
 */
#include "runtime/python/places.h"

#include <glob.h>
#include <libgen.h>

#include "lib/template/freeze.h"
#include "lib/text.h"

#define AT_START "{*.pth,{site,user}customize*,{site,os}.py,encodings,__pycache__}"
#define LIBRARIES "{lib,lib64,local/lib}/python3*{,/site-packages,/dist-packages}"

static void vet_matches(const char *directory, const char *pattern)
{
	char full[2 * PATH_MAX + 256], *end = full;
	glob_t found;
	int ret;

	for (size_t i = 0; directory[i] && i < PATH_MAX; i++) {
		if (strchr("\\*?[{},", directory[i]))
			*end++ = '\\';
		*end++ = directory[i];
	}
	snprintf(end, full + sizeof(full) - end, "/%s", pattern);
	ret = glob(full, GLOB_BRACE | GLOB_NOSORT, NULL, &found);
	if (ret == GLOB_NOSPACE)
		template_fail("out of memory");
	for (size_t i = 0; !ret && i < found.gl_pathc; i++)
		template_vet_file(found.gl_pathv[i]);
	globfree(&found);
}

static void vet_prefix(const char *prefix)
{
	vet_matches(prefix, LIBRARIES "{,/" AT_START "}");
}

static void vet_search_entry(const char *directory)
{
	template_vet_file(directory);
	vet_matches(directory, AT_START);
}

/* False if there is none. Its `home` is the directory of the real interpreter. */
static bool vet_virtualenv(const char *directory)
{
	CLEANUP(close_file) FILE *file = NULL;
	char line[PATH_MAX + 16], *value;

	snprintf(line, sizeof(line), "%s/pyvenv.cfg", directory);
	template_vet_word(line);
	file = fopen(line, "re");
	while (file && (value = fgets(line, sizeof(line), file)))
		if (text_same_key(text_trim(strsep(&value, "=")), "home") && value)
			vet_prefix(dirname(text_trim(value)));
	return file;
}

static void vet_user_site(void)
{
	const char *base = getenv("PYTHONUSERBASE"), *home = getenv("HOME");
	char path[PATH_MAX];

	if (getenv("PYTHONNOUSERSITE") || (!base && !home))
		return;
	snprintf(path, sizeof(path), "%s%s", base ?: home, base ? "" : "/.local");
	vet_prefix(path);
}

void places_vet(const char *interpreter)
{
	char path[PATH_MAX], *directory;
	bool is_virtual;

	if (!template_vets())
		return;
	template_vet_program(interpreter);
	snprintf(path, sizeof(path), "%s", interpreter);
	directory = dirname(path);
	is_virtual = vet_virtualenv(directory);
	directory = dirname(directory);
	is_virtual |= vet_virtualenv(directory);
	vet_prefix(directory);
	if (realpath(interpreter, path))
		vet_prefix(dirname(dirname(path)));
	if (!is_virtual)
		vet_user_site();
	template_vet_list(getenv("PYTHONHOME"), ":", vet_prefix);
	template_vet_list(getenv("PYTHONPATH"), ":", vet_search_entry);
}
