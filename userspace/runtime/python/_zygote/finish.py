# SPDX-License-Identifier: MIT
"""The job's share of the interpreter's exit; exit.c says when each part runs.

What the preload made belongs to all jobs, so none of it is cleaned up. The collector has those
objects frozen, which makes gc.get_objects() a list of the job's own.
"""
from __future__ import annotations

import atexit
import builtins
import gc
import io
import os
import stat
import sys

from . import native
from .preload import log

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterable
    from typing import Any

# Exit handlers that see to what the job did through the library.
LIBRARY_HANDLERS = {"logging": "shutdown", "multiprocessing.util": "_exit_function"}
SYS_LEFTOVERS = "last_exc", "last_type", "last_value", "last_traceback"
STREAMS = "stdin", "stdout", "stderr"

IOBase: Any = io.IOBase.__base__
threads: Any = sys.modules["_thread"]


def files_among(objects: Iterable[Any]) -> list[Any]:
    return [each for each in objects if issubclass(type(each), IOBase)]


def flush(files: list[Any]) -> None:
    """A second time for a wrapper that does not flush the file below it."""
    for file in files * 2:
        try:
            if file.writable():
                file.flush()
        except Exception:
            pass


def is_regular(file: Any) -> bool:
    try:
        return stat.S_ISREG(os.fstat(file.fileno()).st_mode)
    except Exception:
        return False


def is_plain(file: Any) -> bool:
    if type(file) is io.TextIOWrapper:
        file = file.buffer
    return type(file).__module__ == "_io"


def finalize(each: Any) -> None:
    try:
        if not gc.is_finalized(each):
            type(each).__del__(each)
    except Exception as error:
        trace = error.__traceback__ and error.__traceback__.tb_next
        print(f"Exception ignored in: {type(each).__del__!r}", file=sys.stderr)
        sys.__excepthook__(type(error), error.with_traceback(trace), trace)


class Finisher:
    def __init__(self) -> None:
        self.modules: dict[str, Any] = {}
        self.builtins: dict[str, Any] = {}
        self.files: list[Any] = []
        self.survivors: list[Any] = []
        self.has_threads = False

    def replace_handlers(self, last: Callable[[], None]) -> None:
        """Drop the preload's exit handlers, and make `last` the first in the list."""
        kept = []
        atexit.unregister(last)  # a parent template's
        finalize = getattr(sys.modules.get("weakref"), "finalize", None)
        if finalize and finalize._registered_with_atexit:
            kept.append(finalize._exitfunc)
            for info in finalize._registry.values():
                info.atexit = False
        for name, function in LIBRARY_HANDLERS.items():
            if handler := getattr(sys.modules.get(name), function, None):
                kept.append(handler)
        if (dropped := atexit._ncallbacks() - len(kept)) > 0:
            log(f"jobs will not run the preload's atexit handlers ({dropped})")
        atexit._clear()
        for handler in last, *kept:
            atexit.register(handler)

    def register(self, handler: Callable[[], None]) -> None:
        atexit.register(handler)

    def before_freeze(self) -> None:
        gc.collect()
        standard = [getattr(sys, f"__{name}__") for name in STREAMS]
        standard += [getattr(stream, "buffer", None) for stream in standard]
        standard += [getattr(stream, "raw", None) for stream in standard if stream is not None]
        self.files += [file for file in files_among(gc.get_objects())
                       if not any(file is stream for stream in standard)]
        flush(self.files)
        self.modules = dict(sys.modules, __main__=None)
        self.builtins = dict(vars(builtins))
        gc.freeze()

    def before_threads_stop(self) -> None:
        """A daemon thread may be stopped with a file's lock in hand, or be blocked in a pipe."""
        self.has_threads = threads._count() > 0
        if self.has_threads:
            flush([file for file in self.files + files_among(gc.get_objects()) if is_regular(file)])

    def finalize_job(self) -> None:
        for name in SYS_LEFTOVERS:
            setattr(sys, name, None)
        for name in STREAMS:
            setattr(sys, name, getattr(sys, f"__{name}__", None))
        for name in native.changed_keys(sys.modules, self.modules):
            if self.modules.get(name) is None:
                sys.modules[name] = None  # type: ignore[assignment]
        for name in native.changed_keys(vars(builtins), self.builtins):
            if name in self.builtins:
                setattr(builtins, name, self.builtins[name])
            else:
                delattr(builtins, name)
        gc.collect()
        if not self.has_threads:
            self.finalize_survivors()
        flush([sys.__stdout__, sys.__stderr__])

    def finalize_survivors(self) -> None:
        """Those that a preloaded module refers to, which its teardown would have let go."""
        self.survivors = gc.get_objects()
        kinds = {id(kind): kind for kind in map(type, self.survivors)}  # some cannot be hashed
        mortal = {key for key, kind in kinds.items()
                  if any("__del__" in vars(base) for base in kind.__mro__)}
        objects = [each for each in self.survivors if id(type(each)) in mortal]
        # After the job's gc.unfreeze(), its objects cannot be told from the preload's.
        if id(Finisher) in kinds:
            return flush(files_among(objects))
        files = [file for file in files_among(objects) if type(file) is not io.FileIO]
        for each in objects:
            if not issubclass(type(each), IOBase):
                finalize(each)
        flush(self.files + files)
        # A compressor writes its end when it is closed, so it goes before the plain files.
        for file in reversed(files):
            if not is_plain(file):
                finalize(file)
        flush(self.files + files)

    def hide_preload(self) -> None:
        """From the interpreter's teardown. `self.modules` keeps them alive."""
        sys.modules.clear()
