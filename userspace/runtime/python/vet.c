// SPDX-License-Identifier: MIT
/* Vetting each file of code as the interpreter is about to open it. */
#include "runtime/python/python.h"

#include <fcntl.h>

/* Whatever these open is code, whatever its name. */
static bool is_opened_by_loader(void)
{
	static const char *const loaders[] = { "importlib._bootstrap_external",
					       "_frozen_importlib_external", "zipimport", "runpy",
					       "site" };
	PyObject *globals = PyEval_GetGlobals();
	PyObject *name = globals ? PyDict_GetItemString(globals, "__name__") : NULL;

	for (size_t i = 0; name && PyUnicode_Check(name) && i < ARRAY_SIZE(loaders); i++)
		if (PyUnicode_CompareWithASCIIString(name, loaders[i]) == 0)
			return true;
	return false;
}

static int vet_open(const char *path, PyObject *args)
{
	const char *suffix = strrchr(path, '.') ?: "";
	long flags = PyLong_AsLong(PyTuple_GetItem(args, 2));

	/* The import system then goes to the source, and writes no cache there. */
	if (strstr(path, "/__pycache__/")) {
		if (template_trusts(path))
			return 0;
		PyErr_SetString(PyExc_PermissionError, "another user could write this cache");
		return -1;
	}
	if ((flags & O_ACCMODE) == O_RDONLY &&
	    (streq(suffix, ".py") || streq(suffix, ".pyc") || is_opened_by_loader()))
		template_vet_file(path);
	return 0;
}

int vet_event(const char *event, PyObject *args)
{
	bool is_open = streq(event, "open"), is_import = streq(event, "import");
	OWNED PyObject *bytes = NULL;
	const char *path;

	if (!is_open && !is_import && !streq(event, "ctypes.dlopen"))
		return 0;
	/* An import has a file only if it is of an extension. A descriptor is no path either. */
	if (PyTuple_Size(args) < (is_open ? 3 : 1 + is_import) ||
	    !PyUnicode_FSConverter(PyTuple_GetItem(args, is_import), &bytes)) {
		PyErr_Clear();
		return 0;
	}
	path = PyBytes_AsString(bytes);
	if (is_open)
		return vet_open(path, args);
	if (strchr(path, '/'))
		template_vet_file(path);
	return 0;
}
