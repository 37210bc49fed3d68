# SPDX-License-Identifier: MIT
"""Loopers: a queue of work for one thread, with timers and descriptors."""
from __future__ import annotations

import os
import select
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from ctypes import byref, c_void_p
from functools import partial

from ._callbacks import calling_back, keys, on_main_thread, thunk
from ._errors import check
from ._native import CALLBACK, READY, blocking, nanoseconds, quick, unsigned, when_collected
from ._process import state
from ._values import HasFileno


class Source:
    """A looper's timer or descriptor. It lasts until it is cancelled, or has run its last."""

    def __init__(self, looper: Looper, callback: Callable[..., object], once: bool) -> None:
        self._looper, self._callback, self._once = looper, callback, once
        self._key = next(keys)
        self._pointer = c_void_p()

    def cancel(self) -> None:
        if self._key in self._looper._sources:
            self._looper._own()
            del self._looper._sources[self._key]
            quick.zygote_source_free(self._pointer)


def _free(pointer: c_void_p, pid: int) -> None:
    if pid == os.getpid():
        quick.zygote_looper_free(pointer)


class Looper:
    """Any thread may post() or quit(). All else is for the one that last ran it, or made it."""

    def __init__(self) -> None:
        self._pointer = c_void_p()
        check(quick.zygote_looper_new(byref(self._pointer)))
        self._pid, self._thread = os.getpid(), threading.get_ident()
        self._free = when_collected(self, _free, self._pointer, self._pid)
        self._closed = self._running = False
        self._posts: dict[int, Callable[[], object]] = {}
        self._sources: dict[int, Source] = {}
        self._on_post = thunk(CALLBACK, self._run_post)
        self._on_timer = thunk(CALLBACK, self._run_source)
        self._on_ready = thunk(READY, lambda key, fd, events: self._run_source(key, events))

    def _run_post(self, key: int) -> None:
        self._posts.pop(key)()

    def _run_source(self, key: int, *args: int) -> None:
        source = self._sources[key]
        if source._once:
            source.cancel()
        source._callback(*args)

    def _open(self) -> c_void_p:
        """Valid under the state's lock, or on the looper's thread."""
        if self._closed:
            raise ValueError("the looper is closed")
        if self._pid != os.getpid():
            raise RuntimeError("a forked copy cannot use its parent's looper")
        return self._pointer

    def _own(self) -> c_void_p:
        if self._thread != threading.get_ident():
            raise RuntimeError("only the looper's thread may do this; use post()")
        return self._open()

    def post(self, callback: Callable[..., object], *args: object) -> None:
        """Have callback(*args) run on the looper's thread. Posts run in order."""
        key = next(keys)
        with state.lock:
            pointer = self._open()
            self._posts[key] = partial(callback, *args)
            check(quick.zygote_looper_post(pointer, self._on_post, key))

    def quit(self) -> None:
        """End the current or else the next run, once all that was posted before has run."""
        with state.lock:
            quick.zygote_looper_quit(self._open())

    def _add(self, source: Source, add: Callable[..., int], *args: object) -> Source:
        with state.lock:
            check(add(self._own(), *args, source._key, byref(source._pointer)))
            self._sources[source._key] = source
        return source

    def add_timer(self, delay: float, callback: Callable[[], object], *,
                  interval: float | None = None) -> Source:
        """Run `callback` after `delay` seconds, and then every `interval`."""
        return self._add(Source(self, callback, interval is None), quick.zygote_looper_add_timer,
                         nanoseconds(delay), nanoseconds(interval), self._on_timer)

    def add_fd(self, fd: int | HasFileno, callback: Callable[[int], object], *,
               events: int = select.POLLIN) -> Source:
        """Run `callback`, with the events, while poll() reports any. `fd` stays the caller's."""
        number = unsigned(fd if isinstance(fd, int) else fd.fileno(), 31, "a descriptor")
        return self._add(Source(self, callback, False), quick.zygote_looper_add_fd, number,
                         unsigned(events, 16, "events"), self._on_ready)

    @contextmanager
    def _woken_by_signals(self) -> Iterator[None]:
        """Python runs a signal's handler only once some callback brings the thread back to it."""
        def drain(events: int) -> None:
            numbers = os.read(reader, 4096)
            with suppress(OSError):
                os.write(previous, numbers)

        with ExitStack() as stack:
            if on_main_thread():
                reader, writer = os.pipe2(os.O_CLOEXEC | os.O_NONBLOCK)
                stack.callback(os.close, reader)
                stack.callback(os.close, writer)
                previous = signal.set_wakeup_fd(writer)
                stack.callback(signal.set_wakeup_fd, previous)
                stack.callback(self.add_fd(reader, drain).cancel)
            yield

    def run(self) -> None:
        """Run callbacks until quit(). It may be run again afterwards."""
        with state.lock:
            pointer = self._open()
            if self._running:
                raise RuntimeError("the looper is running already")
            self._running, self._thread = True, threading.get_ident()
        try:
            with self._woken_by_signals():
                check(calling_back(blocking.zygote_looper_run, pointer, stop=self.quit))
        finally:
            self._running = False

    def close(self) -> None:
        """Drop its sources, and the posts that have not run. Calls to its objects then fail."""
        with state.lock:
            if self._running:
                raise RuntimeError("cannot close a looper while it runs")
            self._closed = True
        self._sources.clear()
        self._posts.clear()
        self._free()

    def __enter__(self) -> Looper:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
