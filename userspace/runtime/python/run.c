// SPDX-License-Identifier: MIT
/*
 * Running the job's code. The interpreter's own PyRun_Simple functions would exit from within on
 * SystemExit, with a status that exit.c could not learn; so only compiled files and the prompt,
 * which have no other way in, go through them.
 */
#include "runtime/python/python.h"

static PyObject *main_globals(void)
{
	PyObject *module = PyImport_AddModule("__main__");

	return module ? PyModule_GetDict(module) : NULL;
}

static void print_exit_message(PyObject *message)
{
	PyObject *stream = PySys_GetObject("stderr");
	OWNED PyObject *text = NULL;
	OWNED PyObject *bytes = NULL;

	if (stream && stream != Py_None) {
		PyFile_WriteObject(message, stream, Py_PRINT_RAW);
	} else {
		text = PyObject_Str(message);
		bytes = text ? PyUnicode_AsEncodedString(text, "utf-8", "backslashreplace") : NULL;
		if (bytes)
			fputs(PyBytes_AsString(bytes), stderr);
	}
	PyErr_Clear();
	PySys_WriteStderr("\n");
}

static int take_system_exit(void)
{
	OWNED PyObject *type = NULL;
	OWNED PyObject *value = NULL;
	OWNED PyObject *traceback = NULL;
	OWNED PyObject *code = NULL;
	int status = 1;

	PyErr_Fetch(&type, &value, &traceback);
	PyErr_NormalizeException(&type, &value, &traceback);
	fflush(stdout);
	code = PyObject_GetAttrString(value, "code");
	PyErr_Clear();
	if (code == Py_None)
		status = 0;
	else if (code && PyLong_Check(code))
		status = (int)PyLong_AsLong(code);
	else
		print_exit_message(code ? code : value);
	PyErr_Clear();
	return status;
}

static struct outcome outcome_of(PyObject *result)
{
	bool interrupted = PyErr_Occurred() == PyExc_KeyboardInterrupt;

	if (result) {
		Py_DECREF(result);
		return (struct outcome){ 0 };
	}
	if (PyErr_ExceptionMatches(PyExc_SystemExit))
		exit_job((struct outcome){ .status = take_system_exit() });
	PyErr_Print();
	return (struct outcome){ .status = 1, .interrupted = interrupted };
}

static void flush_quietly(const char *name)
{
	PyObject *stream = PySys_GetObject(name), *type, *value, *traceback;

	PyErr_Fetch(&type, &value, &traceback);
	if (stream)
		Py_DecRef(PyObject_CallMethod(stream, "flush", NULL));
	PyErr_Restore(type, value, traceback);
}

static struct outcome run_source(FILE *file, const char *name)
{
	static const char *const file_keys[] = { "__file__", "__cached__" };
	PyObject *globals = main_globals(), *result;
	struct outcome outcome;

	Py_IncRef(globals);
	result =
		PyRun_FileExFlags(file, name, Py_file_input, globals, globals, file != stdin, NULL);
	flush_quietly("stderr");
	flush_quietly("stdout");
	/* The exit must find no reference of ours. */
	if (!result && PyErr_ExceptionMatches(PyExc_SystemExit))
		Py_CLEAR(globals);
	outcome = outcome_of(result);
	for (size_t i = 0; globals && i < ARRAY_SIZE(file_keys); i++)
		if (PyDict_DelItemString(globals, file_keys[i]) < 0)
			PyErr_Clear();
	Py_DecRef(globals);
	return outcome;
}

static struct outcome run_any_file(FILE *file, const char *name)
{
	bool failed = PyRun_AnyFileExFlags(file, name, file != stdin, NULL) != 0;

	return (struct outcome){
		.status = failed,
		.interrupted = failed && PySys_GetObject("last_type") == PyExc_KeyboardInterrupt,
	};
}

static struct outcome run_file(PyObject *target, struct outcome (*run)(FILE *, const char *))
{
	const char *name;
	FILE *file;
	int fd;

	if (!PyArg_ParseTuple(target, "iy", &fd, &name))
		return outcome_of(NULL);
	file = fd < 0 ? stdin : fdopen(fd, "rb");
	if (!file)
		return outcome_of(PyErr_SetFromErrnoWithFilename(PyExc_OSError, name));
	return run(file, name);
}

/* @target is a function that gives the code object, and may fail as the job's code does. */
static struct outcome run_code(PyObject *target)
{
	PyObject *code = PyObject_CallNoArgs(target), *globals = main_globals();
	PyObject *type, *value, *traceback;

	if (code)
		return outcome_of(PyEval_EvalCode(code, globals, globals));
	PyErr_Fetch(&type, &value, &traceback);
	Py_DecRef(traceback);
	PyErr_NormalizeException(&type, &value, &(PyObject *){ NULL });
	PyException_SetTraceback(value, Py_None);
	PyErr_Restore(type, value, NULL);
	return outcome_of(NULL);
}

static struct outcome run_module(PyObject *target)
{
	PyObject *runpy = PyImport_ImportModule("runpy"), *function;

	function = runpy ? PyObject_GetAttrString(runpy, "_run_module_as_main") : NULL;
	Py_DecRef(runpy);
	return outcome_of(function ? PyObject_CallObject(function, target) : NULL);
}

static void run_startup_file(void)
{
	const char *name = getenv("PYTHONSTARTUP");
	FILE *file;
	int error;

	if (!name || !*name)
		return;
	file = fopen(name, "re");
	if (file) {
		run_any_file(file, name);
		return;
	}
	error = errno;
	PySys_WriteStderr("Could not open PYTHONSTARTUP\n");
	errno = error;
	outcome_of(PyErr_SetFromErrnoWithFilename(PyExc_OSError, name));
}

static struct outcome run_prompt(void)
{
	PyObject *hook = PySys_GetObject("__interactivehook__");
	PyObject *result = hook ? PyObject_CallNoArgs(hook) : Py_BuildValue("");

	if (!result)
		PySys_WriteStderr("Failed calling sys.__interactivehook__\n");
	outcome_of(result);
	return run_any_file(stdin, "<stdin>");
}

static struct outcome run_kind(const char *kind, PyObject *target)
{
	if (streq(kind, "code"))
		return run_code(target);
	if (streq(kind, "module"))
		return run_module(target);
	if (streq(kind, "source"))
		return run_file(target, run_source);
	if (streq(kind, "compiled"))
		return run_file(target, run_any_file);
	if (streq(kind, "status"))
		return (struct outcome){ .status = (int)PyLong_AsLong(target) };
	run_startup_file();
	return run_prompt();
}

struct outcome run_command(PyObject *command)
{
	struct outcome outcome;
	const char *kind, *inspect;
	PyObject *target;

	if (!PyArg_ParseTuple(command, "sO", &kind, &target))
		return outcome_of(NULL);
	outcome = run_kind(kind, target);
	/* A program may set this to get a prompt when it is done. */
	inspect = getenv("PYTHONINSPECT");
	if (inspect && *inspect && !streq(kind, "prompt") && isatty(STDIN_FILENO))
		return run_prompt();
	return outcome;
}
