# SPDX-License-Identifier: MIT
"""The registry, which hands out handles by name."""
from __future__ import annotations

import builtins
import errno
import time
from ctypes import byref, c_void_p
from typing import NamedTuple

from ._errors import check
from ._handles import Handle, wrap
from ._native import blocking, nanoseconds
from ._process import join
from ._values import Parcel, encode, read

__all__ = ["add", "get", "wait", "list", "handle", "Service"]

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


def get(name: str) -> Handle:
    join()
    pointer = c_void_p()
    check(blocking.zygote_registry_get(encode(name), byref(pointer)))
    return wrap(pointer.value)


def wait(name: str, timeout: float | None = None) -> Handle:
    """Wait until there is such a name."""
    join()
    deadline = None if timeout is None else time.monotonic_ns() + nanoseconds(timeout)
    pointer = c_void_p()
    while True:
        left = 2 * _SLICE_NS if deadline is None else max(1, deadline - time.monotonic_ns())
        result = blocking.zygote_registry_wait(encode(name), min(left, _SLICE_NS), byref(pointer))
        if result != -errno.ETIMEDOUT or left <= _SLICE_NS:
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
