# SPDX-License-Identifier: MIT
"""The way from C into Python. No exception may go back along it.

On the main thread, a signal's handler can raise before a callback's first line, where no `try`
reaches. So while that thread is in C code that calls back, such exceptions are held, and raised
once it has returned.
"""
from __future__ import annotations

import ctypes
import errno
import itertools
import logging
import signal
import sys
import threading
from collections.abc import Callable
from functools import partial
from types import FrameType
from typing import Any

logger = logging.getLogger("zygote.channel")
keys = itertools.count(1)  # C is given these, and never the address of a Python object

# The public functions convert to and from enums, which would cost more than the call.
_signal: Any = sys.modules["_signal"]
_SIGNALS = sorted(map(int, signal.valid_signals()))


class _Section:
    def __init__(self, stop: Callable[[], object] | None) -> None:
        self.stop = stop
        self.held: BaseException | None = None


_sections: list[_Section] = []  # those that the main thread is in, the innermost last


def on_main_thread() -> bool:
    return threading.get_ident() == threading.main_thread().ident


def _hold(error: BaseException) -> bool:
    if not _sections or not on_main_thread():
        return False
    section = _sections[-1]
    section.held = section.held or error
    if section.stop:
        section.stop()
    return True


def report(error: BaseException, level: int = logging.ERROR) -> None:
    """For an exception that has nobody to be raised to."""
    if isinstance(error, Exception) or not _hold(error):
        logger.log(level, "exception in a handler or callback of the channel", exc_info=error)


def _on_signal(handler: Callable[..., object], number: int, frame: FrameType | None) -> None:
    try:
        handler(number, frame)
    except BaseException as error:
        in_binding = frame and frame.f_globals.get("__package__") == __package__
        if not in_binding or not _hold(error):
            raise


def _wrap_signal_handlers(wrapped: dict[int, partial[None]]) -> None:
    for number in _SIGNALS:
        if callable(handler := _signal.getsignal(number)):
            wrapped[number] = partial(_on_signal, handler)
            _signal.signal(number, wrapped[number])


def calling_back(function: Callable[..., int], *args: object,
                 stop: Callable[[], object] | None = None) -> int:
    """Call a C function that may call back. `stop` is to make it return soon."""
    if not on_main_thread():
        return function(*args)
    section = _Section(stop)
    wrapped: dict[int, partial[None]] = {}
    try:
        _sections.append(section)
        if len(_sections) == 1:
            _wrap_signal_handlers(wrapped)
        result = 0 if section.held else function(*args)
    finally:
        _sections.pop()
        for number, wrapper in wrapped.items():
            if _signal.getsignal(number) is wrapper:
                _signal.signal(number, wrapper.args[0])
    if section.held:
        raise section.held
    return result


def thunk(prototype: Any, function: Callable[..., int | None]) -> object:
    def enter(*args: object) -> int | None:
        try:
            return function(*args)
        except BaseException as error:
            report(error)
            return -errno.EIO

    return prototype(enter)


def lasting_thunk(prototype: Any, function: Callable[..., int | None]) -> object:
    """One that outlives the module, as the pool's threads do."""
    result = thunk(prototype, function)
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(result))
    return result
