# SPDX-License-Identifier: MIT
"""zygote.Executor."""
from __future__ import annotations

import concurrent.futures
import functools
import itertools
import math
import os
import weakref
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from types import TracebackType
from typing import TYPE_CHECKING, Any, Literal, TypeVar

from . import _protocol
from ._client import Path
from ._command import Command, Environment, Option, settings_of
from ._dispatch import Call, Dispatcher
from ._errors import CallPicklingError

if TYPE_CHECKING:
    from typing_extensions import ParamSpec

    _P = ParamSpec("_P")
_T = TypeVar("_T")

_dispatchers: weakref.WeakSet[Dispatcher] = weakref.WeakSet()


def _after_fork() -> None:
    for dispatcher in _dispatchers:
        dispatcher.forget()


os.register_at_fork(after_in_child=_after_fork)


def _chunks(items: Iterator[_T], size: int) -> Iterator[list[_T]]:
    while chunk := list(itertools.islice(items, size)):
        yield chunk


def _flatten(chunks: Iterator[list[_T]]) -> Iterator[_T]:
    for chunk in chunks:
        yield from chunk


class Executor(concurrent.futures.Executor):
    """Runs each call in a fresh child of `template`, whose Python must be of the caller's version.

    At most `max_workers` run at once, by default one for each CPU. Each is killed after `timeout`
    seconds, and fails if its result takes over `max_result_size` bytes on the way back.
    `cwd`, `env`, `socket` and `options` are as for run().
    """

    def __init__(self, template: str, max_workers: int | None = None, *,
                 timeout: float | None = None, cwd: Path | None = None,
                 env: Environment | None = None, socket: Path | None = None,
                 max_result_size: int = 2 << 30, **options: Option) -> None:
        if max_workers is None:
            max_workers = len(os.sched_getaffinity(0))
        if max_workers <= 0:
            raise ValueError("max_workers must be greater than 0")
        self._max_result_size = max_result_size
        settings = settings_of(options)
        if timeout is not None:
            if not 0 < timeout < math.inf:
                raise ValueError("timeout must be a positive number of seconds, or None")
            settings.append(("timeout", f"{math.ceil(timeout * 1e6)}us"))
        self._encoder = _protocol.encoder()
        self._cwd = None if cwd is None else os.path.join(os.getcwd(), os.fsdecode(cwd))
        if env is not None:
            env = {os.fsencode(key): os.fsencode(value) for key, value in env.items()}
        self._new_command = functools.partial(Command, template, self._encoder.args, env, settings)
        self._new_command()  # bad options are to raise here
        self._dispatcher = Dispatcher(
            socket, max_workers,
            functools.partial(_protocol.outcome, template=template, timeout=timeout))
        _dispatchers.add(self._dispatcher)

    def submit(self, fn: Callable[_P, _T], /, *args: _P.args, **kwargs: _P.kwargs) -> Future[_T]:
        """Schedule fn(*args, **kwargs), with its arguments and the caller's state as of now."""
        self._dispatcher.check_open()
        future: Future[_T] = Future()
        try:
            request = self._encoder.request(fn, args, kwargs)
            command = self._new_command()
            # By its path: a descriptor for each waiting call would be too many.
            command.set("chdir", self._cwd or os.getcwd())
        except (CallPicklingError, OSError) as error:
            future.set_exception(error)
        else:
            self._dispatcher.add(Call(future, command, request, self._max_result_size))
        return future

    def map(self, fn: Callable[..., _T], *iterables: Iterable[Any], timeout: float | None = None,
            chunksize: int = 1, **more: Any) -> Iterator[_T]:
        """As the built-in map(). Each `chunksize` items share a child."""
        if chunksize < 1:
            raise ValueError("chunksize must be >= 1")
        if chunksize == 1:
            return super().map(fn, *iterables, timeout=timeout, **more)
        return _flatten(super().map(lambda chunk: [fn(*args) for args in chunk],
                                    _chunks(zip(*iterables), chunksize), timeout=timeout, **more))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Take no more calls. If the wait is interrupted, the open ones are killed."""
        self._dispatcher.close(cancel=cancel_futures, kill=False)
        try:
            if wait:
                self._dispatcher.join()
        except KeyboardInterrupt:
            self.kill_workers()
            raise

    def kill_workers(self) -> None:
        """Shut down without waiting: cancel the calls that wait, and kill those that run."""
        self._dispatcher.close(cancel=True, kill=True)

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None,
                 traceback: TracebackType | None) -> Literal[False]:
        # The children are not in the terminal's process group, so Ctrl-C did not reach them.
        if isinstance(error, KeyboardInterrupt):
            self.kill_workers()
        self.shutdown()
        return False
