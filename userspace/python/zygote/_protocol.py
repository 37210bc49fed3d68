# SPDX-License-Identifier: MIT
"""The caller's side of a call: its request, and what its reply means. See _child.py."""
from __future__ import annotations

import dataclasses
import functools
import importlib
import io
import marshal
import os
import pickle
import sys
import weakref
from collections.abc import Callable
from typing import Any

from . import _child
from ._child import SIZE_BYTES, describe
from ._client import Exit
from ._errors import (CallCrashed, CallExited, CallPicklingError, CallTimedOut, RemoteTraceback,
                      VersionMismatch)

_VERSION = sys.implementation.cache_tag
_OTHER_VERSION = b"?" * SIZE_BYTES  # no field is that long

# Compiled by every child, so it is short; and by any version, which bytecode would not suit.
# The working directory leaves sys.path, lest a file there stand in for a standard module.
_BOOTSTRAP = """\
import sys, marshal
if sys.implementation.cache_tag != {version!r}:
    open({fd}, 'wb', 0).write({other!r} + sys.version.split()[0].encode())
    sys.exit(1)
if '' in sys.path: sys.path.remove('')
def call(channel=open({fd}, 'rb', closefd=False), scope={{'__name__': 'zygote._child'}}):
    exec(marshal.loads(channel.read({size})), scope)
    scope['main'](channel)
globals().pop('call')()
"""

# dataclasses knows these by identity. cloudpickle 2 copies them, which leaves a class no fields.
_SENTINELS = {id(vars(dataclasses)[name]): name
              for name in ("MISSING", "_FIELD", "_FIELD_CLASSVAR", "_FIELD_INITVAR")
              if name in vars(dataclasses)}

_classes_sent: weakref.WeakSet[type] = weakref.WeakSet()


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        if name != "_class_setstate" or not module.startswith("cloudpickle."):
            return found
        # Or else a class that comes back would have its methods replaced by the child's copies,
        # which have globals of their own.
        return lambda cls, state: cls if cls in _classes_sent else found(cls, state)


def _with_length(field: bytes) -> list[bytes]:
    return [len(field).to_bytes(SIZE_BYTES, "little"), field]


def _strings(values: list[str]) -> list[str]:
    return [str(value) for value in values if isinstance(value, str)]


class Encoder:
    def __init__(self) -> None:
        try:
            cloudpickle = importlib.import_module("cloudpickle")
        except ModuleNotFoundError as error:
            raise ModuleNotFoundError("zygote.Executor needs the cloudpickle package",
                                      name=error.name) from error

        class Pickler(cloudpickle.CloudPickler):  # type: ignore[misc, name-defined]
            def reducer_override(self, value: object) -> object:
                if id(value) in _SENTINELS:
                    return getattr, (dataclasses, _SENTINELS[id(value)])
                reduction = super().reducer_override(value)
                if reduction is not NotImplemented and isinstance(value, type):
                    _classes_sent.add(value)
                return reduction

        self._pickler = Pickler
        self._origin = cloudpickle.__file__
        self._use_stand_ins = cloudpickle.__version__.partition(".")[0] in ("2", "3")
        spec: Any = _child.__spec__
        self._code = marshal.dumps(spec.loader.get_code(spec.name))
        self.args = ["-c", _BOOTSTRAP.format(version=_VERSION, other=_OTHER_VERSION,
                                             fd=_child.CHANNEL, size=len(self._code))]

    def request(self, function: Callable[..., object], args: object, kwargs: object) -> list[bytes]:
        data = io.BytesIO()
        pickler = self._pickler(data, _child.PROTOCOL)
        for part, value in (_child.FUNCTION, function), (_child.ARGUMENTS, (args, kwargs)):
            try:
                pickler.dump(value)
            except Exception as error:
                raise CallPicklingError(part, f"cannot be pickled: {describe(error)}") from error
        context = (_strings(sys.path), _child.standard_library(), _strings(sys.argv),
                   self._origin, self._use_stand_ins)
        return [self._code, *_with_length(marshal.dumps(context)), *_with_length(data.getvalue())]


encoder = functools.lru_cache(maxsize=None)(Encoder)


def _fields(reply: bytes) -> tuple[str, str, io.BytesIO] | None:
    """The kind, the traceback and a file at the pickle; None unless the reply is whole."""
    file = io.BytesIO(reply)
    texts = []
    for is_text in True, True, False:
        length = int.from_bytes(file.read(SIZE_BYTES), "little")
        if length > len(reply) - file.tell():
            return None
        if is_text:
            texts.append(file.read(length).decode(errors="replace"))
    return (texts[0], texts[1], file) if length else None


def _unanswered(reply: bytes, end: Exit, template: str, timeout: float | None) -> Exception:
    if reply.startswith(_OTHER_VERSION):
        return VersionMismatch(
            f"template {template!r} runs Python {os.fsdecode(reply[SIZE_BYTES:][:32])}, and the "
            f"caller {sys.version.split()[0]}; calls need the same major and minor version")
    if end.timed_out:
        return CallTimedOut(min(timeout or end.usage.wall_time, end.usage.wall_time))
    if end.returncode < 0:
        return CallCrashed(-end.returncode, end.limit)
    return CallExited(end.returncode)


def outcome(reply: bytes, end: Exit, template: str,
            timeout: float | None) -> tuple[object, BaseException | None]:
    """A call's result, or else its exception."""
    fields = _fields(reply)
    if not fields:
        return None, _unanswered(reply, end, template, timeout)
    kind, traceback, file = fields
    error: BaseException
    if kind in (_child.RETURNED, _child.RAISED):
        try:
            value = _Unpickler(file).load()
            if kind == _child.RETURNED:
                return value, None
            if not isinstance(value, BaseException):
                raise TypeError(f"it came back as {type(value).__name__}")
            error = value
        except BaseException as cause:
            error = CallPicklingError(_child.EXCEPTION if traceback else _child.RESULT,
                                      f"cannot be unpickled: {describe(cause)}")
            error.__cause__ = cause
    else:
        error = CallPicklingError(kind, file.read().decode(errors="replace"))
    if traceback:
        # Not by assignment, which a frozen dataclass refuses.
        BaseException.__setattr__(error, "__cause__", RemoteTraceback(
            f"in process {end.pid}:\n{traceback}"))
    return None, error
