# SPDX-License-Identifier: MIT
"""Objects of this process, and the calls that they get."""
from __future__ import annotations

import errno
import logging
import threading
import time
from collections.abc import Callable
from ctypes import byref, c_void_p
from typing import Any, NamedTuple

from ._buffers import Range
from ._callbacks import keys, lasting_thunk, report
from ._errors import check, describe, error_for
from ._handles import Handle, wrap
from ._looper import Looper
from ._native import ACCEPT_FDS, AS_REGISTRY, CALLBACK, HANDLER, blocking, quick
from ._process import join, state
from ._values import Parcel, Value, read, write


class Call:
    """What a handler is given. The kernel vouches for `pid`, `uid` and `gid`."""

    def __init__(self, pointer: int) -> None:
        self._deferred = False
        self._lock = threading.RLock()
        self._pointer: int | None = pointer  # until the call is answered
        self.code: int = quick.zygote_call_code(pointer)
        self.pid: int = quick.zygote_call_pid(pointer)
        self.uid: int = quick.zygote_call_uid(pointer)
        self.gid: int = quick.zygote_call_gid(pointer)
        self.oneway = bool(quick.zygote_call_is_oneway(pointer))
        self.values: tuple[Any, ...] = ()
        left_ns: int = quick.zygote_call_time_left(pointer)
        self._deadline = time.monotonic() + left_ns / 1e9 if left_ns else None

    @property
    def time_left(self) -> float | None:
        """In seconds, or None without a limit: fit to be the timeout of a further call."""
        return None if self._deadline is None else max(0.0, self._deadline - time.monotonic())

    @property
    def cancelled(self) -> bool:
        """Whether the caller has cancelled, run out of time, died or had its answer."""
        with self._lock:
            return not self._pointer or bool(quick.zygote_call_is_cancelled(self._pointer))

    def defer(self) -> None:
        """Answer later, with reply() or fail(). The handler's result is then ignored."""
        with self._lock:
            if self._deferred or not self._pointer:
                raise RuntimeError("the call has been deferred or answered already")
            deferred = c_void_p()
            check(quick.zygote_call_defer(self._pointer, byref(deferred)))
            self._pointer, self._deferred = deferred.value, True

    def _answer(self, number: int, message: bytes | None, parcel: object) -> bool:
        with self._lock:
            if not self._deferred or not self._pointer:
                raise RuntimeError("the call is not deferred, or has been answered already")
            pointer, self._pointer = self._pointer, None
        quick.zygote_call_fail(pointer, number, message)
        result = blocking.zygote_call_reply(pointer, number, parcel)
        return result != -errno.ECANCELED and check(result) == 0

    def reply(self, *values: Value) -> bool:
        """Answer a deferred call, from any thread. False if nobody waits any more."""
        with Parcel(values) as parcel:
            return self._answer(0, None, parcel)

    def fail(self, error: BaseException) -> bool:
        """Answer a deferred call as if its handler had raised `error`."""
        return self._answer(*describe(error), None)

    def _abandon(self, number: int, message: bytes) -> None:
        with self._lock:
            if self._deferred and self._pointer:
                quick.zygote_call_fail(self._pointer, number, message)
                blocking.zygote_call_reply(self._pointer, number, None)
                self._pointer = None

    def __del__(self) -> None:
        self._abandon(-errno.EIO, b"the service dropped the call without answering")


Handler = Callable[[Call], object]


class Served(NamedTuple):
    handler: Handler
    on_release: Callable[[], object] | None
    looper: Looper | None


def _as_values(result: object) -> tuple[object, ...]:
    if result is None:
        return ()
    return result if isinstance(result, tuple) and not isinstance(result, Range) else (result,)


def _on_call(key: int, pointer: int, request: int, reply: int) -> int:
    call = Call(pointer)
    try:
        call.values = read(request)
        result = state.objects[key].handler(call)
        if not call._deferred and not call.oneway:
            write(reply, _as_values(result))
        return 0
    except BaseException as error:
        unheard = call.oneway or not call._pointer
        report(error, logging.ERROR if unheard else logging.DEBUG)
        number, message = describe(error)
        call._abandon(number, message)
        quick.zygote_call_fail(pointer, number, message)
        return number
    finally:
        with call._lock:
            if not call._deferred:
                call._pointer = None


def _on_release(key: int) -> None:
    served = state.objects.pop(key, None)
    if served and served.on_release:
        served.on_release()


_ON_CALL = lasting_thunk(HANDLER, _on_call)
_ON_RELEASE = lasting_thunk(CALLBACK, _on_release)


def new_object(handler: Handler, *, on_release: Callable[[], object] | None = None,
               looper: Looper | None = None, accept_fds: bool = False,
               as_registry: bool = False) -> Handle:
    """Make an object. `handler` returns None, a value or a tuple of values, or raises."""
    if not callable(handler):
        raise TypeError(f"a handler must be callable, not {type(handler).__name__}")
    join()
    state.expect_callbacks()
    flags = (ACCEPT_FDS if accept_fds else 0) | (AS_REGISTRY if as_registry else 0)
    key, handle = next(keys), c_void_p()
    with state.lock:
        looper_pointer = looper._open() if looper else None
        state.objects[key] = Served(handler, on_release, looper)
        result = blocking.zygote_object_new(_ON_CALL, _ON_RELEASE, key, looper_pointer, flags,
                                            byref(handle))
    if result < 0:
        del state.objects[key]
        raise error_for(result)
    return wrap(handle.value)
