# SPDX-License-Identifier: MIT
"""Watching what the preload depends on: variables, files, and names that it tries to import."""
from __future__ import annotations

import os
import sys
import time

from . import native
from .preload import log

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator
    from types import ModuleType
    from typing import Any

# These only pass a read on.
GO_BETWEENS = {"os", "posixpath", "collections.abc", "_collections_abc", __name__}
# What these keep of a variable is renewed for each job, in adopt.py.
RENEWED = {"tempfile": (b"TMPDIR", b"TEMP", b"TMP"), "sysconfig": (b"HOME",), "site": (b"HOME",)}
SITE_DIRECTORIES = "site-packages", "dist-packages"


def reader() -> str:
    frame = sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__") in GO_BETWEENS:
        frame = frame.f_back
    return str(frame.f_globals.get("__name__"))


class Variables(dict[bytes, bytes]):
    """Stands in for the dictionary behind os.environ and os.environb."""

    def __init__(self) -> None:
        self.real: dict[bytes, bytes] = vars(os.environ)["_data"]
        self.renewed: set[str] = set()
        self.listers: set[str] = set()
        super().__init__(self.real)
        vars(os.environ)["_data"] = vars(os.environb)["_data"] = self

    def __getitem__(self, name: bytes) -> bytes:
        if name in RENEWED.get(module := reader(), ()):
            self.renewed.add(module)
        elif b"\0" not in name:
            native.track_variable(name)
        return super().__getitem__(name)

    def __iter__(self) -> Iterator[bytes]:
        self.listers.add(reader())
        return super().__iter__()

    def stop(self) -> None:
        vars(os.environ)["_data"] = vars(os.environb)["_data"] = self.real
        native.read_environ(self.real)
        for module in sorted(self.listers):
            log(f"{module} went through the whole environment; name in match-env what it looks for")


class Imports:
    """A finder that notes each name and finds nothing, unless `hooks` has one for the module."""

    def __init__(self, hooks: dict[str, Callable[[ModuleType], None]]) -> None:
        self.names: dict[str, None] = {}
        self.hooks = hooks
        sys.meta_path.insert(0, self)
        for name in hooks.keys() & sys.modules.keys():
            hooks[name](sys.modules[name])

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        self.names[name] = None
        if name not in self.hooks or name in sys.modules:
            return None
        for finder in sys.meta_path[sys.meta_path.index(self) + 1:]:
            if hasattr(finder, "find_spec") and (spec := finder.find_spec(name, path, target)):
                self.call_after(spec.loader, self.hooks[name])
                return spec
        return None

    @staticmethod
    def call_after(loader: Any, hook: Callable[[ModuleType], None]) -> None:
        def exec_module(module: ModuleType) -> None:
            del loader.exec_module
            loader.exec_module(module)
            hook(module)

        # Others are shared by many modules.
        if hasattr(loader, "get_filename") and hasattr(loader, "path"):
            loader.exec_module = exec_module

    def stop(self) -> None:
        if self in sys.meta_path:
            sys.meta_path.remove(self)


def attribute(module: object, name: str) -> Any:
    """Without waking a lazy module."""
    try:
        return object.__getattribute__(module, "__dict__").get(name)
    except AttributeError:
        return None


class Files:
    def __init__(self) -> None:
        self.began = time.time_ns()
        self.read: set[str] = set()
        self.written: set[str] = set()
        native.observe_opens(self.opened)

    def opened(self, path: Any, mode: Any, flags: int) -> None:
        try:
            path = os.path.abspath(os.fsdecode(path))
            if flags & (os.O_WRONLY | os.O_RDWR):
                self.written.add(path)
            # A newer file is the preload's own work, and each template would outdate itself.
            elif "/__pycache__/" not in path and os.stat(path).st_ctime_ns < self.began:
                self.read.add(path)
        except (OSError, TypeError, ValueError):
            pass

    def stop(self) -> None:
        native.observe_opens(None)
        sources = [attribute(module, "__file__") for module in list(sys.modules.values())]
        archives = getattr(sys.modules.get("zipimport"), "_zip_directory_cache", ())
        for path in {*self.read, *archives, *(path for path in sources if isinstance(path, str))}:
            if path not in self.written:
                native.track_file(path)
        native.track_file(sys.prefix + "/pyvenv.cfg")
        for path in sys.path:
            if isinstance(path, str) and os.path.basename(path) in SITE_DIRECTORIES:
                native.track_directory(path)


def references_to(objects: list[object]) -> list[tuple[dict[str, Any], str]]:
    """The modules' globals that are one of `objects`."""
    wanted = set(map(id, objects))
    spaces = [vars(sys)["modules"]]
    for module in sys.modules.values():
        if issubclass(type(module), type(sys)):
            spaces.append(object.__getattribute__(module, "__dict__"))
    return [(space, key) for space in spaces for key, value in space.items() if id(value) in wanted]
