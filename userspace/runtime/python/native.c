// SPDX-License-Identifier: MIT
/* The module's functions; _zygote/native.pyi describes them. */
#include "runtime/python/python.h"

#include <langinfo.h>
#include <locale.h>

static PyObject *open_observer;

static PyObject *attach(PyObject *module, PyObject *unused)
{
	template_attach();
	Py_RETURN_NONE;
}

/*
 * This is called as sys.excepthook, once boot.py has ended in an exception. So the job has only C
 * frames below it, as it has cold.
 */
static PyObject *enter(PyObject *bound, PyObject *exception)
{
	PyObject *program, *command;
	int is_template;

	if (!PyArg_ParseTuple(bound, "Op", &program, &is_template))
		return NULL;
	/* sys.excepthook has the only reference, and is about to be put back. */
	Py_INCREF(bound);
	/* This call counted towards the recursion limit, and will not return. */
	Py_LeaveRecursiveCall();
	command = is_template ? serve(program) : PyObject_CallNoArgs(program);
	if (!command) {
		PyErr_Print();
		_exit(1);
	}
	exit_job(run_command(command));
}

static PyObject *bind_entry(PyObject *module, PyObject *args)
{
	static PyMethodDef method = { "enter", enter, METH_VARARGS, NULL };

	return PyCFunction_NewEx(&method, args, NULL);
}

static PyObject *track(void (*function)(const char *), PyObject *name)
{
	OWNED PyObject *bytes = NULL;

	if (!PyUnicode_FSConverter(name, &bytes))
		return NULL;
	function(PyBytes_AsString(bytes));
	Py_RETURN_NONE;
}

static PyObject *track_variable(PyObject *module, PyObject *pattern)
{
	return track(template_track_variable, pattern);
}

static PyObject *track_file(PyObject *module, PyObject *path)
{
	return track(template_track_file, path);
}

static PyObject *track_directory(PyObject *module, PyObject *path)
{
	return track(template_track_directory, path);
}

static PyObject *vet_file(PyObject *module, PyObject *path)
{
	return track(template_vet_word, path);
}

static PyObject *track_cwd(PyObject *module, PyObject *unused)
{
	template_track_trait(TEMPLATE_TRAIT_DIRECTORY);
	Py_RETURN_NONE;
}

static PyObject *track_umask(PyObject *module, PyObject *unused)
{
	template_track_trait(TEMPLATE_TRAIT_UMASK);
	Py_RETURN_NONE;
}

static int audit(const char *event, PyObject *args, void *unused)
{
	OWNED PyObject *result = NULL;

	if (template_vets() && vet_event(event, args) < 0)
		return -1;
	if (!open_observer || !streq(event, "open"))
		return 0;
	result = PyObject_CallObject(open_observer, args);
	return result ? 0 : -1;
}

static PyObject *observe_opens(PyObject *module, PyObject *observer)
{
	/* A hook cannot be removed, and a child template has its parent's. */
	static bool is_hooked;

	if (observer == Py_None) {
		Py_CLEAR(open_observer);
		Py_RETURN_NONE;
	}
	if (!is_hooked && PySys_AddAuditHook(audit, NULL) < 0)
		return NULL;
	is_hooked = true;
	Py_INCREF(observer);
	open_observer = observer;
	Py_RETURN_NONE;
}

static PyObject *get_variable(PyObject *module, PyObject *args)
{
	const char *name;

	return PyArg_ParseTuple(args, "y", &name) ? Py_BuildValue("y", getenv(name)) : NULL;
}

static bool add_variable(PyObject *dict, const char *variable, const char *equals)
{
	OWNED PyObject *name = PyBytes_FromStringAndSize(variable, equals - variable);
	OWNED PyObject *value = name ? PyBytes_FromString(equals + 1) : NULL;

	return value && (PyDict_GetItem(dict, name) || PyDict_SetItem(dict, name, value) == 0);
}

static PyObject *read_environ(PyObject *module, PyObject *dict)
{
	PyDict_Clear(dict);
	for (char **variable = environ; variable && *variable; variable++) {
		const char *equals = strchr(*variable, '=');

		if (equals && !add_variable(dict, *variable, equals))
			return NULL;
	}
	Py_RETURN_NONE;
}

static PyObject *set_ctype(PyObject *module, PyObject *args)
{
	const char *name;

	if (!PyArg_ParseTuple(args, "z", &name))
		return NULL;
	if (name && !setlocale(LC_CTYPE, name))
		setlocale(LC_CTYPE, "C");
	return Py_BuildValue("ss", setlocale(LC_CTYPE, NULL), nl_langinfo(CODESET));
}

static PyObject *whole_locale(PyObject *module, PyObject *unused)
{
	return PyUnicode_FromString(setlocale(LC_ALL, NULL));
}

static PyObject *set_flag(PyObject *module, PyObject *args)
{
	PyObject *flags = PySys_GetObject("flags"), *value;
	Py_ssize_t index;

	if (!PyArg_ParseTuple(args, "nO", &index, &value))
		return NULL;
	if (!flags || !PyTuple_Check(flags) || index < 0 || index >= PyTuple_Size(flags))
		return PyErr_Format(PyExc_RuntimeError, "sys.flags has no field %zd", index);
	Py_INCREF(value);
	PyStructSequence_SetItem(flags, index, value);
	Py_RETURN_NONE;
}

static PyObject *unbuffer_stdio(PyObject *module, PyObject *unused)
{
	setvbuf(stdin, NULL, _IONBF, 0);
	setvbuf(stdout, NULL, _IONBF, 0);
	Py_RETURN_NONE;
}

static PyObject *get_importer(PyObject *module, PyObject *path)
{
	return PyImport_GetImporter(path);
}

static PyObject *real_path(PyObject *module, PyObject *path)
{
	CLEANUP(free_pointer) char *real = NULL;
	OWNED PyObject *bytes = NULL;

	if (!PyUnicode_FSConverter(path, &bytes))
		return NULL;
	real = realpath(PyBytes_AsString(bytes), NULL);
	return real ? PyUnicode_DecodeFSDefault(real) : Py_BuildValue("");
}

/* Reads the preloaded entries without writing to them, which would copy a page for each. */
static PyObject *changed_keys(PyObject *module, PyObject *args)
{
	PyObject *now, *before, *key, *value, *old_key, *old_value;
	OWNED PyObject *keys = NULL;
	Py_ssize_t at = 0, old_at = 0;

	if (!PyArg_ParseTuple(args, "O!O!", &PyDict_Type, &now, &PyDict_Type, &before))
		return NULL;
	keys = PyList_New(0);
	while (keys && PyDict_Next(now, &at, &key, &value)) {
		if (PyDict_Next(before, &old_at, &old_key, &old_value) && old_value == value)
			continue;
		if (PyDict_GetItem(before, key) != value && PyList_Append(keys, key) < 0)
			return NULL;
	}
	Py_XINCREF(keys);
	return keys;
}

static PyMethodDef methods[] = {
	{ "attach", attach, METH_NOARGS, NULL },
	{ "bind_entry", bind_entry, METH_VARARGS, NULL },
	{ "track_variable", track_variable, METH_O, NULL },
	{ "track_file", track_file, METH_O, NULL },
	{ "track_directory", track_directory, METH_O, NULL },
	{ "vet_file", vet_file, METH_O, NULL },
	{ "track_cwd", track_cwd, METH_NOARGS, NULL },
	{ "track_umask", track_umask, METH_NOARGS, NULL },
	{ "observe_opens", observe_opens, METH_O, NULL },
	{ "getenv", get_variable, METH_VARARGS, NULL },
	{ "read_environ", read_environ, METH_O, NULL },
	{ "set_ctype", set_ctype, METH_VARARGS, NULL },
	{ "whole_locale", whole_locale, METH_NOARGS, NULL },
	{ "set_flag", set_flag, METH_VARARGS, NULL },
	{ "unbuffer_stdio", unbuffer_stdio, METH_NOARGS, NULL },
	{ "get_importer", get_importer, METH_O, NULL },
	{ "real_path", real_path, METH_O, NULL },
	{ "changed_keys", changed_keys, METH_VARARGS, NULL },
	{ 0 },
};

PyMODINIT_FUNC PyInit_native(void);

PyMODINIT_FUNC PyInit_native(void)
{
	static PyModuleDef definition = {
		PyModuleDef_HEAD_INIT,
		.m_name = "_zygote.native",
		.m_methods = methods,
	};

	if (!PyRun_FileExFlags || !PyRun_AnyFileExFlags || !PySys_AddAuditHook)
		return PyErr_Format(PyExc_ImportError,
				    "this interpreter lacks PyRun_FileExFlags, "
				    "PyRun_AnyFileExFlags or PySys_AddAuditHook");
	return PyModuleDef_Init(&definition);
}
