// SPDX-License-Identifier: MIT
/* The freeze, which the interpreter sees as an os.fork(). The hooks call a template.Template. */
#include "runtime/python/python.h"

#include <malloc.h>

#include "runtime/python/handover.h"
#include "runtime/python/libraries.h"

static PyObject *the_template;
static PyObject *the_finisher;
static const char *interpreter;

/* A template or a job that is only half set up must not go on. */
static PyObject *checked(PyObject *result)
{
	if (result)
		return result;
	PyErr_Print();
	_exit(1);
}

static void after_fork(void)
{
	PyOS_AfterFork_Child();
	Py_DecRef(checked(PyObject_CallMethod(the_template, "after_fork", NULL)));
}

static PyObject *arguments_of(const struct template_job *job)
{
	PyObject *list = checked(PyList_New(job->argc - 1));

	for (int i = 1; i < job->argc; i++)
		PyList_SetItem(list, i - 1, checked(PyUnicode_DecodeFSDefault(job->argv[i])));
	return list;
}

static bool differs(const struct template_job *job, struct template_reason *reason)
{
	OWNED PyObject *why =
		PyObject_CallMethod(the_template, "differs", "(N)", arguments_of(job));

	if (!why)
		return template_because(reason, "the job could not be compared with the template");
	return why != Py_None && template_because(reason, "%s", PyBytes_AsString(why));
}

static void start_cold(const struct template_job *job)
{
	job->argv[0] = (char *)interpreter;
	template_exec(interpreter, job->argv);
}

static void end_preload(void)
{
	checked(exit_prepare(the_finisher) ? Py_None : NULL);
	PyOS_BeforeFork();
	Py_DecRef(checked(PyObject_CallMethod(the_template, "before_freeze", NULL)));
	/* Each page that is there costs every fork and every exit. */
	malloc_trim(0);
	handover_prepare();
	libraries_prepare();
}

static void preload_more(const struct template_job *job)
{
	Py_DecRef(checked(
		PyObject_CallMethod(the_template, "preload_more", "(N)", arguments_of(job))));
	end_preload();
}

PyObject *serve(PyObject *template)
{
	static struct template_runtime runtime = {
		.own_locale = true,
		.after_fork = after_fork,
		.differs = differs,
		.preload_more = preload_more,
		.start_cold = start_cold,
	};
	PyObject *names = PyObject_CallMethod(template, "preload", NULL);
	struct template_job job;

	if (!names || !PyArg_ParseTuple(names, "yyO", &interpreter, &runtime.argv0, &the_finisher))
		return NULL;
	the_template = template;
	end_preload();
	template_freeze(&runtime, &job);
	handover_arm();
	return PyObject_CallMethod(template, "begin", "(K)", (unsigned long long)job.sig_ignored);
}
