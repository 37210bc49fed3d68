# SPDX-License-Identifier: MIT
"""Describing a job: from Python's values to a zygote_command."""
from __future__ import annotations

import errno
import operator
import os
from collections.abc import Iterable, Iterator, Mapping
from ctypes import byref, c_void_p
from typing import Union

from . import _library
from ._client import Path, check
from ._library import c_string, quick

Environment = Union[Mapping[str, str], Mapping[bytes, bytes]]
Scalar = Union[int, str]
Option = Union[None, Scalar, float, Iterable[Scalar],
               Mapping[str, Union[Scalar, tuple[Scalar, Scalar]]]]

# Not the signals: Python ignores SIGPIPE and SIGXFSZ, and its children are not meant to.
_INHERITED = (_library.INHERIT_UMASK | _library.INHERIT_LIMITS | _library.INHERIT_SCHEDULING |
              _library.INHERIT_NO_NEW_PRIVS)

_SPELLED_OTHERWISE = {"chdir": "cwd", "clear_env": "env", "unset_env": "env"}
_FRACTIONAL = {"cpu_max", "cpu_time"}


def _limit(value: object) -> str:
    if isinstance(value, (tuple, list)):
        return ":".join(map(_limit, value))
    return "unlimited" if value == -1 else str(value)


def _option_texts(name: str, value: Option) -> Iterator[str]:
    """What `zygote run` would be given for this option, once for each time."""
    if isinstance(value, bool):
        yield "yes" if value else "no"
    elif isinstance(value, int):
        yield format(value, "o" if name == "umask" else "d")
    elif isinstance(value, float) and name in _FRACTIONAL:
        yield format(value, ".6f")
    elif isinstance(value, str):
        yield value
    elif isinstance(value, Mapping):
        yield from (f"{key}={_limit(limit)}" for key, limit in value.items())
    elif isinstance(value, Iterable) and not isinstance(value, (bytes, bytearray)):
        yield ",".join(map(str, value)) or "none"
    elif value is not None:
        raise TypeError(f"option {name!r} cannot be of type {type(value).__name__}")


def settings_of(options: Mapping[str, Option]) -> list[tuple[str, str]]:
    """Job options as libzygote's names and texts. Which ones exist is the library's to say."""
    for name in options.keys() & _SPELLED_OTHERWISE:
        raise TypeError(f"unknown option {name!r}; use {_SPELLED_OTHERWISE[name]!r}")
    return [(name, text) for name, value in options.items() for text in _option_texts(name, value)]


def _is_inherited(fd: int) -> bool:
    """Where the caller has closed a standard stream, its number may be some private file's."""
    try:
        return os.get_inheritable(fd)
    except OSError:
        return False


class Command:
    """A job as subprocess would start it now from this thread, but for its directory."""

    def __init__(self, template: str, args: Iterable[Path], env: Environment | None,
                 settings: Iterable[tuple[str, str]]) -> None:
        self.handle = c_void_p()
        self._free = quick.zygote_command_free  # globals may be gone by __del__
        check(quick.zygote_command_new(c_string(template), byref(self.handle)))
        self.inherit(_INHERITED | (_library.INHERIT_ENVIRONMENT if env is None else 0))
        for fd in filter(_is_inherited, range(3)):
            self.set_fd(fd, fd)
        for arg in args:
            check(quick.zygote_command_add_arg(self.handle, c_string(arg)))
        for key, value in (env or {}).items():
            if b"=" in c_string(key):
                raise ValueError(f"illegal environment variable name {key!r}")
            self.set("env", c_string(key) + b"=" + c_string(value))
        for name, text in settings:
            self.set(name, text)

    def __del__(self) -> None:
        self._free(self.handle)

    def inherit(self, what: int) -> None:
        check(quick.zygote_command_inherit(self.handle, what))

    def set(self, option: str, value: Path) -> None:
        result = quick.zygote_command_set(self.handle, c_string(option), c_string(value))
        if result == -errno.ENOPROTOOPT:
            raise TypeError(_library.last_message())
        if result < 0 and result != -errno.ENOMEM:
            raise ValueError(_library.last_message())
        check(result)

    def set_fd(self, target: int, fd: int) -> None:
        for number in target, fd:
            if not 0 <= operator.index(number) < 1 << 31:
                raise ValueError(f"{number} is not a descriptor")
        check(quick.zygote_command_set_fd(self.handle, target, fd))
