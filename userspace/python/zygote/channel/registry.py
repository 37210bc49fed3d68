# SPDX-License-Identifier: MIT
"""The registry, which hands out handles by name."""
from __future__ import annotations

import builtins
import errno
import time
from ctypes import byref, c_void_p
from typing import Any, NamedTuple

from ._callbacks import calling_back
from ._errors import check
from ._handles import Handle, wrap
from ._native import blocking, nanoseconds, unsigned
from ._process import join
from ._values import Parcel, Value, encode, read

__all__ = ["add", "get", "call", "wait", "list", "handle", "Service"]

_SLICE_NS = 250_000_000  # no signal ends the library's wait, so Python looks for one this often


class Service(NamedTuple):
    name: str
    pid: int
    uid: int


def add(name: str, handle: Handle) -> None:
    """The name lasts until the object dies."""
    if not isinstance(handle, Handle):
        raise TypeError(f"a name is for a Handle, not for {type(handle).__name__}")
    check(blocking.zygote_registry_add(encode(name), handle._pointer))


def get(name: str, timeout: float | None = None) -> Handle:
    """Look up a name or an action. A service that is not running is started, and waited for."""
    join()
    pointer = c_void_p()
    check(blocking.zygote_registry_find(encode(name), nanoseconds(timeout), byref(pointer)))
    return wrap(pointer.value)


def call(name: str, code: int, *values: Value, timeout: float | None = None) -> tuple[Any, ...]:
    """Look up a name or an action, call it, and return the reply's values."""
    join()
    with Parcel(values) as parcel:
        check(calling_back(blocking.zygote_registry_call, encode(name),
                           unsigned(code, 32, "a code"), parcel, parcel, nanoseconds(timeout)))
        return read(parcel)


def wait(name: str, timeout: float | None = None) -> Handle:
    """Wait until there is such a name."""
    join()
    deadline = None if timeout is None else time.monotonic_ns() + nanoseconds(timeout)
    pointer = c_void_p()
    # A service's start is waited for in one piece: each look-up could begin another.
    result = blocking.zygote_registry_find(encode(name), nanoseconds(timeout), byref(pointer))
    again = result in (-errno.ENOENT, -errno.EPIPE)
    while again:
        left = 2 * _SLICE_NS if deadline is None else max(1, deadline - time.monotonic_ns())
        result = blocking.zygote_registry_wait(encode(name), min(left, _SLICE_NS), byref(pointer))
        again = result == -errno.ETIMEDOUT and left > _SLICE_NS
    check(result)
    return wrap(pointer.value)


def list() -> builtins.list[Service]:
    """The names that this process may get."""
    join()
    with Parcel() as parcel:
        check(blocking.zygote_registry_list(parcel))
        values = read(parcel)
    return [Service(name, int(pid), int(uid))
            for name, pid, uid in zip(values[::3], values[1::3], values[2::3])]


def handle() -> Handle:
    """For calling whichever object is the registry at the time."""
    join()
    pointer = c_void_p()
    check(blocking.zygote_registry_handle(byref(pointer)))
    return wrap(pointer.value)
