# SPDX-License-Identifier: MIT
"""Shared buffers."""
from __future__ import annotations

import ctypes
import mmap
import os
from ctypes import byref, c_void_p
from typing import NamedTuple

from ._errors import check
from ._native import blocking, libc, quick, unsigned, when_collected
from ._process import join, state

MREMAP_MAYMOVE = 1
MAP_FAILED = c_void_p(-1).value


def view_of(address: int, size: int) -> memoryview:
    """A view of shared memory that stays valid whatever the library unmaps.

    Slices of a memoryview cannot be revoked. So this maps the same pages again, as mremap() does
    for an old size of 0, until the last of them has gone.
    """
    if not size:
        return memoryview(bytearray())
    skew = address % mmap.PAGESIZE
    start = libc.mremap(address - skew, 0, skew + size, MREMAP_MAYMOVE, None)
    if start == MAP_FAILED:
        number = ctypes.get_errno()
        raise OSError(number, f"cannot map {size} shared bytes: {os.strerror(number)}")
    # A forked copy inherits the view, so it needs the pages too.
    libc.madvise(start, skew + size, mmap.MADV_DOFORK)
    array = (ctypes.c_ubyte * size).from_address(start + skew)
    when_collected(array, libc.munmap, start, skew + size)
    return memoryview(array).cast("B")


class Range(NamedTuple):
    """A part of a Buffer, to be sent."""

    buffer: Buffer
    offset: int
    size: int


class Buffer:
    """Memory that this process writes, through `view`, and that others read with no copy."""

    def __init__(self, size: int) -> None:
        join()
        self._pointer = c_void_p()
        check(blocking.zygote_buffer_new(unsigned(size, 64, "a size"), byref(self._pointer)))
        self._free = when_collected(self, quick.zygote_buffer_free, self._pointer)
        self._size = size
        self._view: memoryview | None = view_of(quick.zygote_buffer_data(self._pointer), size)

    def _open_view(self) -> memoryview:
        if self._view is None:
            raise ValueError("the buffer is closed")
        return self._view

    @property
    def view(self) -> memoryview:
        return self._open_view()[:]

    def __len__(self) -> int:
        return self._size

    def range(self, offset: int, size: int) -> Range:
        return Range(self, offset, size)

    def _put(self, parcel: object, offset: int, size: int) -> None:
        if offset < 0 or size < 0 or offset + size > self._size:
            raise ValueError(f"a buffer of {self._size} bytes has no {size} bytes at {offset}")
        with state.lock:
            self._open_view()
            check(quick.zygote_parcel_put_shared(parcel, self._pointer, offset, size))

    def close(self) -> None:
        """The buffer dies. Views of it, here and in its receivers, stay valid."""
        with state.lock:
            self._view = None
            self._free()

    def __enter__(self) -> Buffer:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
