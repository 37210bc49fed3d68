/* SPDX-License-Identifier: MIT */
/*
 * The extension _zygote.native. It holds what must not run under a Python frame: the freeze, the
 * job's code and its exit. What to preload, compare and refresh is decided in _zygote/.
 */
#ifndef ZYGOTE_PYTHON_H
#define ZYGOTE_PYTHON_H

#define Py_LIMITED_API 0x03090000
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "lib/template/freeze.h"

/*
 * The stable ABI can neither read source from a file as the interpreter does, nor show a prompt,
 * nor watch open() unseen. These public functions can, and have never changed. They are weak, so
 * that an interpreter without them gets a message, and not the loader's.
 */
#define WEAK __attribute__((weak, visibility("default")))
WEAK PyObject *PyRun_FileExFlags(FILE *file, const char *name, int start, PyObject *globals,
				 PyObject *locals, int close_it, void *flags);
WEAK int PyRun_AnyFileExFlags(FILE *file, const char *name, int close_it, void *flags);
WEAK int PySys_AddAuditHook(int (*hook)(const char *, PyObject *, void *), void *data);
/* Since 3.13. */
WEAK void PyErr_FormatUnraisable(const char *format, ...);

static inline void put_object(PyObject **object)
{
	Py_XDECREF(*object);
}

#define OWNED CLEANUP(put_object)

struct outcome {
	int status;
	bool interrupted; /* by a KeyboardInterrupt that nothing caught */
};

/* serve.c: freeze, and return in each child with the result of @template's begin(). */
PyObject *serve(PyObject *template);

/* run.c: run a command.Command as the interpreter's main() would. */
struct outcome run_command(PyObject *command);

/* exit.c */

/* Cut the interpreter's exit short. @finisher is a finish.Finisher. False on an exception. */
bool exit_prepare(PyObject *finisher);
_Noreturn void exit_job(struct outcome outcome);

/* vet.c: for an audit hook, while template_vets(). */
int vet_event(const char *event, PyObject *args);

#endif
