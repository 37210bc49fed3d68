# SPDX-License-Identifier: MIT
"""Run each task of Dask's workers in a fresh child. See Documentation/dask.rst.

A worker hands its executor apply_function_simple(function, args, kwargs, delay), which times the
call and puts its outcome in a message. That part stays in a thread of the worker, and only the
function goes to the child. So a template need not hold Dask, the event loop pickles nothing, and a
child's crash is a task's exception like any other.
"""
from __future__ import annotations

import asyncio
import concurrent.futures
import functools
import hashlib
import importlib
import logging
import os
import sys
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from . import CallError, DaemonError, Error, Executor, NotFoundError, run, start
from ._start import Setting

__all__ = ["Plugin"]

try:
    distributed: Any = importlib.import_module("distributed")
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(f"zygote.dask needs Dask's distributed package: {error}",
                              name=error.name) from error

# Under the worker's, so that Client.get_worker_logs() has its lines.
_logger = logging.getLogger("distributed.worker.zygote")

_THREADS = "threads"
_DASKS_OWN = "actor", "offload", _THREADS
# Workers that differ in these could not run warm in one template.
_START_UP_VARIABLES = "PYTHON", "LD_", "MALLOC_", "OMP_", "MKL_", "OPENBLAS_", "LANG", "LC_"
# A template learns its prefault from its first jobs, but not from one that ends by _exit().
_TRIAL = ("import os, sys; "
          f"os._exit(sys.implementation.cache_tag != {sys.implementation.cache_tag!r})")


def _evaluator() -> Callable[[object], object]:
    """distributed.worker.execute_task(), as a closure: that is pickled by value."""
    def evaluate(task: Any) -> object:
        if type(task) is tuple and task and callable(task[0]):
            return task[0](*map(evaluate, task[1:]))
        return list(map(evaluate, task)) if isinstance(task, list) else task

    return evaluate


_evaluate = _evaluator()


def _is_dasks(function: object, name: str) -> bool:
    return function is getattr(distributed.worker, name, None)


class _Relay(concurrent.futures.Executor):
    """A worker's executor. It is no ThreadPoolExecutor, which Dask would hand locks and itself."""

    def __init__(self, children: concurrent.futures.Executor, threads: int) -> None:
        self._children = children
        self._threads = concurrent.futures.ThreadPoolExecutor(threads, "zygote.dask")

    def _call(self, function: Callable[..., object], /, *args: object, **kwargs: object) -> object:
        if _is_dasks(function, "execute_task"):
            function = _evaluate
        try:
            return self._children.submit(function, *args, **kwargs).result()
        except KeyboardInterrupt as error:
            # Dask would take it for its own, and end the worker.
            raise CallError("the call raised KeyboardInterrupt") from error

    def submit(self, fn: Callable[..., Any], /, *args: Any,
               **kwargs: Any) -> concurrent.futures.Future[Any]:
        # The second is its name in later versions, where it also calls its first argument.
        if _is_dasks(fn, "apply_function_simple") or _is_dasks(fn, "_run_task_simple"):
            call = functools.partial(self._call, args[0])
            return self._threads.submit(fn, call, *args[1:], **kwargs)
        return self._threads.submit(self._call, fn, *args, **kwargs)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """The children's executor is left open for the threads. Idle, it holds nothing."""
        self._threads.shutdown(wait, cancel_futures=cancel_futures)


def _name_for(settings: Mapping[str, Setting]) -> str:
    """The same for those of a machine's workers that can share a template."""
    variables = sorted(item for item in os.environ.items()
                       if item[0].startswith(_START_UP_VARIABLES))
    traits = repr((sys.executable, os.getcwd(), variables, sorted(settings.items())))
    return "dask-" + hashlib.sha256(traits.encode(errors="backslashreplace")).hexdigest()[:12]


class Plugin(distributed.WorkerPlugin):  # type: ignore[misc]
    """Makes a zygote.Executor the `executor` of each worker, and `keywords` are its own.

    Tasks run in `template`. Without one, each machine's workers start one with their interpreter,
    `preload`, and further `settings` as for zygote.start().
    """

    def __init__(self, template: str | None = None, *, preload: Iterable[str] = (),
                 settings: Mapping[str, Setting] | None = None, executor: str = "default",
                 **keywords: Any) -> None:
        modules = [preload] if isinstance(preload, str) else list(preload)
        if template is not None and (modules or settings):
            raise ValueError(f"template {template!r} has its own preload and settings; "
                             "leave out either those or the template")
        if executor in _DASKS_OWN:
            raise ValueError(f"the executor's name {executor!r} is taken; choose another")
        if "max_workers" in keywords:
            raise TypeError("a worker runs as many tasks at once as it has threads; "
                            "leave out 'max_workers'")
        self.name = f"zygote-{executor}"
        self._template, self._executor, self._keywords = template, executor, keywords
        self._settings: dict[str, Any] = dict(settings or {})
        self._settings["preload"] = ["pickle", *modules, self._settings.get("preload")]
        self._children: Executor | None = None
        self._replaced: concurrent.futures.Executor | None = None

    def _try_out(self, template: str, threads: int) -> Executor:
        """What would fail each task is to fail the plugin's registration."""
        children = Executor(template, threads, **self._keywords)
        keywords: dict[str, Any] = {**self._keywords, "timeout": None}
        trial = run(template, ["-c", _TRIAL], **keywords)
        if trial.returncode:
            children.submit(int).result()  # it raises, and says why
        if trial.cold_reason:
            _logger.warning("tasks start cold in template %r: %s", template, trial.cold_reason)
        return children

    def _prepare(self, threads: int) -> Executor:
        if self._template is not None:
            return self._try_out(self._template, threads)
        template = _name_for(self._settings)
        try:
            start(template, socket=self._keywords.get("socket"), **self._settings)
        except Error as failure:
            # Another worker may have been first.
            try:
                return self._try_out(template, threads)
            except (NotFoundError, DaemonError):
                raise failure from None
        return self._try_out(template, threads)

    async def setup(self, worker: Any) -> None:
        threads = worker.state.nthreads
        self._children = await asyncio.to_thread(self._prepare, threads)
        self._replaced = worker.executors.get(self._executor)
        if self._executor == "default":
            worker.executors.setdefault(_THREADS, self._replaced)
        worker.executors[self._executor] = _Relay(self._children, threads)

    def teardown(self, worker: Any) -> None:
        """Running tasks go on, unless the worker is closing: nobody would take their results."""
        children, self._children = self._children, None
        if not children:
            return
        if worker.status == distributed.Status.closing:
            children.kill_workers()
        worker.executors.pop(self._executor).shutdown(wait=False)
        if self._replaced:
            worker.executors[self._executor] = self._replaced
