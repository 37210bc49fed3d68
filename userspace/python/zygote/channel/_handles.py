# SPDX-License-Identifier: MIT
"""Handles: calling an object, and watching for its death."""
from __future__ import annotations

import errno
import weakref
from collections.abc import Callable
from concurrent.futures import Future
from ctypes import byref, c_uint64, c_void_p
from typing import TYPE_CHECKING, Any, NoReturn

from . import _values
from ._callbacks import calling_back, keys, lasting_thunk, on_main_thread
from ._errors import check, error_for
from ._native import CALLBACK, REPLY, blocking, nanoseconds, quick, unsigned, when_collected
from ._process import state

if TYPE_CHECKING:
    from ._serving import Handler

PING = 0xffff0000

_by_pointer: weakref.WeakValueDictionary[int, Handle] = weakref.WeakValueDictionary()


class Handle:
    """A reference to an object, dropped with the last use. One object has one Handle."""

    _pointer: int

    def __init__(self) -> None:
        raise TypeError("a Handle comes from new_object(), the registry or a call")

    def __reduce__(self) -> NoReturn:
        raise TypeError("a Handle cannot be pickled or copied; send it in a call")

    def call(self, code: int, *values: _values.Value,
             timeout: float | None = None) -> tuple[Any, ...]:
        """Call, wait without the GIL, and return the reply's values."""
        # No signal ends the library's wait, but only that one serves nested calls.
        if not state.objects and state.has_pool and not state.exiting and on_main_thread():
            return self._call_interruptibly(code, values, timeout)
        with _values.Parcel(values) as parcel:
            check(calling_back(blocking.zygote_handle_call, self._pointer,
                               unsigned(code, 32, "a code"), parcel, parcel, nanoseconds(timeout)))
            return _values.read(parcel)

    def _call_interruptibly(self, code: int, values: tuple[_values.Value, ...],
                            timeout: float | None) -> tuple[Any, ...]:
        future = self.call_async(code, *values, timeout=timeout)
        try:
            return future.result()
        except BaseException:
            future.cancel()
            raise
        finally:
            del future  # its exception refers to this frame, and the cycle would keep handles

    def call_async(self, code: int, *values: _values.Value,
                   timeout: float | None = None) -> Future[tuple[Any, ...]]:
        """Call without waiting. The future can be cancelled until the reply has come."""
        if state.exiting:
            raise RuntimeError("cannot start an asynchronous call while the interpreter exits")
        code, timeout_ns = unsigned(code, 32, "a code"), nanoseconds(timeout)
        state.expect_callbacks()
        future = CallFuture()
        with _values.Parcel(values) as parcel:
            state.futures[future._key] = future
            result = blocking.zygote_handle_call_async(self._pointer, code, parcel, timeout_ns,
                                                       _ON_REPLY, future._key, byref(future._id))
            if result < 0:
                del state.futures[future._key]
                raise error_for(result)
        return future

    def send(self, code: int, *values: _values.Value) -> None:
        """Call without a reply. An object handles such calls one at a time, in order."""
        with _values.Parcel(values) as parcel:
            check(blocking.zygote_handle_send(self._pointer, unsigned(code, 32, "a code"), parcel))

    def ping(self, timeout: float | None = None) -> None:
        self.call(PING, timeout=timeout)

    def watch(self, callback: Callable[[], object]) -> Watch:
        """Have `callback` run once, when the object dies or if it is dead."""
        return Watch(self, callback)

    @property
    def handler(self) -> Handler | None:
        """The object's handler if it is this process's."""
        served = state.objects.get(quick.zygote_object_data(self._pointer))
        return served.handler if served else None

    def destroy(self) -> None:
        """Kill an object of this process: calls to it fail, and its watchers are told."""
        check(quick.zygote_object_destroy(self._pointer))


def wrap(pointer: int | None) -> Handle:
    """Takes over one of the library's references."""
    assert pointer
    with state.lock:
        handle = _by_pointer.get(pointer)
        if handle:
            quick.zygote_handle_unref(pointer)
            return handle
        handle = Handle.__new__(Handle)
        handle._pointer = pointer
        when_collected(handle, quick.zygote_handle_unref, pointer)
        _by_pointer[pointer] = handle
        return handle


class CallFuture(Future[tuple[Any, ...]]):
    def __init__(self) -> None:
        super().__init__()
        self._key = next(keys)
        self._id = c_uint64()

    def cancel(self) -> bool:
        # In a forked copy the id may be another call's.
        if self._key in state.futures and quick.zygote_async_cancel(self._id) == 0:
            return super().cancel()
        return self.cancelled()


def _on_reply(key: int, result: int, reply: int) -> None:
    future = state.futures.pop(key)
    if result == -errno.ECANCELED:
        Future.cancel(future)
    if not future.set_running_or_notify_cancel():
        return
    if result < 0:
        return future.set_exception(error_for(result))
    try:
        values = _values.read(reply)
    except Exception as error:
        future.set_exception(error)
    else:
        future.set_result(values)


class Watch:
    """A wait for an object's death. It lasts until that, or until it is cancelled."""

    def __init__(self, handle: Handle, callback: Callable[[], object]) -> None:
        self._callback = callback
        self._key = next(keys)
        self._pointer = c_void_p()
        state.expect_callbacks()
        state.watches[self._key] = self
        result = quick.zygote_handle_watch(handle._pointer, _ON_DEATH, self._key,
                                           byref(self._pointer))
        if result < 0:
            del state.watches[self._key]
            raise error_for(result)

    def cancel(self) -> bool:
        """True if this has kept the callback from running."""
        if not state.watches.pop(self._key, None):
            return False
        blocking.zygote_watch_free(self._pointer)
        return True


def _on_death(key: int) -> None:
    watch = state.watches.get(key)
    if watch and watch.cancel():
        watch._callback()


_ON_REPLY = lasting_thunk(REPLY, _on_reply)
_ON_DEATH = lasting_thunk(CALLBACK, _on_death)
