# SPDX-License-Identifier: MIT
"""Python's values, into parcels and out of them."""
from __future__ import annotations

import ctypes
import operator
import os
from collections.abc import Callable, Iterable
from ctypes import (byref, c_char_p, c_double, c_int, c_int32, c_int64, c_size_t, c_uint32,
                    c_uint64, c_void_p)
from typing import Any, ClassVar, Protocol, SupportsIndex, TypeVar, Union

from . import _handles
from ._buffers import Buffer, Range, view_of
from ._errors import check
from ._native import quick, unsigned

T = TypeVar("T", bound="_Integer")


class HasFileno(Protocol):
    def fileno(self) -> int: ...


Value = Union[bool, int, float, str, bytes, bytearray, memoryview, "_handles.Handle", HasFileno,
              Buffer, Range]


class _Integer(int):
    _range: ClassVar[range]
    _putter: ClassVar[Any]

    def __new__(cls: type[T], value: SupportsIndex) -> T:
        number = int(operator.index(value))
        if number not in cls._range:
            raise OverflowError(f"{number} does not fit {cls.__name__}")
        return super().__new__(cls, number)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({int(self)})"

    def __str__(self) -> str:
        return str(int(self))


class I32(_Integer):
    """An int that travels as an i32."""

    _range, _putter = range(-1 << 31, 1 << 31), quick.zygote_parcel_put_i32


class U32(_Integer):
    """An int that travels as a u32."""

    _range, _putter = range(1 << 32), quick.zygote_parcel_put_u32


class I64(_Integer):
    """An int that travels as an i64, as a plain one does."""

    _range, _putter = range(-1 << 63, 1 << 63), quick.zygote_parcel_put_i64


class U64(_Integer):
    """An int that travels as a u64."""

    _range, _putter = range(1 << 64), quick.zygote_parcel_put_u64


class Fd:
    """A descriptor that is closed with this object. Fd(number) holds a duplicate."""

    _number = -1

    def __init__(self, number: int) -> None:
        self._number = os.dup(number)

    @classmethod
    def _adopt(cls, number: int) -> Fd:
        self = cls.__new__(cls)
        self._number = number
        return self

    def fileno(self) -> int:
        if self._number < 0:
            raise ValueError("the descriptor is closed")
        return self._number

    def detach(self) -> int:
        """Give the descriptor up to the caller, as for open(fd.detach())."""
        number, self._number = self.fileno(), -1
        return number

    def close(self) -> None:
        number, self._number = self._number, -1
        if number >= 0:
            os.close(number)

    __del__ = close

    def __enter__(self) -> Fd:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Fd {self._number}>"


def encode(text: str) -> bytes:
    if "\0" in text:
        raise ValueError("embedded null character")
    return str.encode(text, errors="surrogateescape")


def _put(parcel: object, value: object) -> None:
    if isinstance(value, bool):
        check(quick.zygote_parcel_put_bool(parcel, value))
    elif isinstance(value, int):
        integer = value if isinstance(value, _Integer) else I64(value)
        check(integer._putter(parcel, integer))
    elif isinstance(value, float):
        check(quick.zygote_parcel_put_double(parcel, value))
    elif isinstance(value, str):
        check(quick.zygote_parcel_put_string(parcel, encode(value)))
    elif isinstance(value, (bytes, bytearray, memoryview)):
        data = bytes(value)
        check(quick.zygote_parcel_put_bytes(parcel, data, len(data)))
    elif isinstance(value, _handles.Handle):
        check(quick.zygote_parcel_put_handle(parcel, value._pointer))
    elif isinstance(value, Buffer):
        value._put(parcel, 0, len(value))
    elif isinstance(value, Range):
        value.buffer._put(parcel, value.offset, value.size)
    elif hasattr(value, "fileno"):
        check(quick.zygote_parcel_put_fd(parcel, unsigned(value.fileno(), 31, "a descriptor")))
    else:
        raise TypeError(f"the channel carries no value of type {type(value).__name__}")


def write(parcel: object, values: Iterable[object]) -> None:
    for value in values:
        _put(parcel, value)


def _scalar(get: Any, c_type: Any, convert: Callable[[Any], object]) -> Callable[[object], object]:
    def take(parcel: object) -> object:
        out = c_type()
        check(get(parcel, byref(out)))
        return convert(out.value)

    return take


def _span(get: Any, convert: Callable[[int, int], object]) -> Callable[[object], object]:
    def take(parcel: object) -> object:
        data, size = c_void_p(), c_size_t()
        check(get(parcel, byref(data), byref(size)))
        return convert(data.value or 0, size.value)

    return take


def _skip(parcel: object) -> None:
    check(quick.zygote_parcel_skip(parcel))


# By enum zygote_type.
_TAKERS = dict(enumerate([
    _scalar(quick.zygote_parcel_get_bool, c_int, bool),
    _scalar(quick.zygote_parcel_get_i32, c_int32, I32),
    _scalar(quick.zygote_parcel_get_u32, c_uint32, U32),
    _scalar(quick.zygote_parcel_get_i64, c_int64, int),
    _scalar(quick.zygote_parcel_get_u64, c_uint64, U64),
    _scalar(quick.zygote_parcel_get_double, c_double, float),
    _scalar(quick.zygote_parcel_get_string, c_char_p,
            lambda text: text.decode(errors="surrogateescape")),
    _span(quick.zygote_parcel_get_bytes, ctypes.string_at),
    _scalar(quick.zygote_parcel_get_handle, c_void_p, lambda pointer: _handles.wrap(pointer)),
    _scalar(quick.zygote_parcel_take_fd, c_int, Fd._adopt),
    _span(quick.zygote_parcel_get_shared, lambda data, size: view_of(data, size).toreadonly()),
], start=1))


def read(parcel: object) -> tuple[Any, ...]:
    """None of the values depends on the parcel afterwards."""
    values = []
    while kind := check(quick.zygote_parcel_next_type(parcel)):
        values.append(_TAKERS.get(kind, _skip)(parcel))
    return tuple(values)


class Parcel:
    """A parcel of `values`, for the length of a `with` block."""

    def __init__(self, values: Iterable[object] = ()) -> None:
        self._values = values
        self._pointer = c_void_p()

    def __enter__(self) -> c_void_p:
        try:
            check(quick.zygote_parcel_new(byref(self._pointer)))
            write(self._pointer, self._values)
        except BaseException:
            self.__exit__()
            raise
        return self._pointer

    def __exit__(self, *exception: object) -> None:
        quick.zygote_parcel_free(self._pointer)
