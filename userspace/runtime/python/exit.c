// SPDX-License-Identifier: MIT
/*
 * The job's exit: the interpreter's own, up to where it would tear down the modules.
 *
 * Py_FinalizeEx() joins the threads, calls the atexit handlers, stops the daemon threads, flushes
 * the standard streams and collects garbage. Its next step is to set some attributes of sys to
 * None. Our handler, the last to run, leaves a capsule in one of them, and the capsule's destructor
 * does the rest: it finalizes what the job made, and exits.
 */
#include "runtime/python/python.h"

#include <signal.h>

#define EXIT_FLUSH_FAILED 120
#define TRIPWIRE "ps2"

static PyObject *the_finisher;
static PyObject *the_handler;
static struct outcome the_outcome;
static bool outcome_is_known;
static bool flush_failed;

static _Noreturn void leave(void)
{
	if (the_outcome.interrupted) {
		fflush(NULL);
		signal(SIGINT, SIG_DFL);
		kill(getpid(), SIGINT);
		exit(128 + SIGINT);
	}
	exit(flush_failed ? EXIT_FLUSH_FAILED : the_outcome.status);
}

static void call_finisher(const char *method)
{
	OWNED PyObject *result = PyObject_CallMethod(the_finisher, method, NULL);

	if (!result)
		PyErr_WriteUnraisable(NULL);
}

static void finish(PyObject *capsule)
{
	call_finisher("finalize_job");
	if (outcome_is_known)
		leave();
	/* Something has called Py_Exit(), and only that knows the status. */
	call_finisher("hide_preload");
}

static bool is_open(PyObject *stream)
{
	OWNED PyObject *closed = PyObject_GetAttrString(stream, "closed");
	bool open = !closed || PyObject_IsTrue(closed) <= 0;

	PyErr_Clear();
	return open;
}

/* Py_FinalizeEx() would do this next, but keep to itself whether it failed. */
static void flush_stream(const char *name, bool report)
{
	PyObject *stream = PySys_GetObject(name);
	OWNED PyObject *result = NULL;

	if (!stream || stream == Py_None || !is_open(stream))
		return;
	result = PyObject_CallMethod(stream, "flush", NULL);
	if (result)
		return;
	flush_failed = true;
	if (!report)
		PyErr_Clear();
	else if (PyErr_FormatUnraisable)
		PyErr_FormatUnraisable("Exception ignored on flushing sys.%s", name);
	else
		PyErr_WriteUnraisable(stream);
	PySys_SetObject(name, Py_None);
}

static PyObject *last_handler(PyObject *self, PyObject *unused)
{
	OWNED PyObject *capsule = NULL;

	/* The job itself runs the handlers, and may well go on after that. */
	if (!outcome_is_known && PyEval_GetFrame())
		Py_RETURN_NONE;
	call_finisher("before_threads_stop");
	if (outcome_is_known) {
		flush_stream("stdout", true);
		flush_stream("stderr", false);
	}
	capsule = PyCapsule_New(&the_finisher, NULL, finish);
	if (!capsule || PySys_SetObject(TRIPWIRE, capsule) < 0)
		return NULL;
	Py_RETURN_NONE;
}

bool exit_prepare(PyObject *finisher)
{
	static PyMethodDef method = { "last_handler", last_handler, METH_NOARGS, NULL };
	OWNED PyObject *result = NULL;

	the_finisher = finisher;
	if (!the_handler)
		the_handler = PyCFunction_NewEx(&method, NULL, NULL);
	result = PyObject_CallMethod(finisher, "replace_handlers", "(O)", the_handler);
	return result;
}

void exit_job(struct outcome outcome)
{
	the_outcome = outcome;
	outcome_is_known = true;
	/* The job has emptied the list of handlers. */
	if (the_handler && Py_REFCNT(the_handler) == 1)
		Py_DecRef(PyObject_CallMethod(the_finisher, "register", "(O)", the_handler));
	if (Py_FinalizeEx() < 0)
		flush_failed = true;
	leave();
}
