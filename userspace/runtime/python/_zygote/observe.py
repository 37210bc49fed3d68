# SPDX-License-Identifier: MIT
"""Watching what the preload depends on: variables, files, and names that it tries to import."""
from __future__ import annotations

import os
import sys
import time

from . import native
from .preload import log, prepared

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator
    from types import ModuleType
    from typing import Any

# These only pass a read on.
GO_BETWEENS = {"os", "posixpath", "pathlib", "pathlib._local", "locale", "collections.abc",
               "_collections_abc", __name__}
# Reads that bind no job, by the module that makes them.
HARMLESS = {
    # What these keep is renewed, in adopt.py.
    "tempfile": (b"TMPDIR", b"TEMP", b"TMP"),
    "sysconfig": (b"HOME",),
    "site": (b"HOME",),
    # It keeps only the encoding, which ctype.py compares.
    "django.utils.encoding": (b"LC_ALL", b"LC_CTYPE", b"LANG", b"LANGUAGE"),
    # To find a program, as numpy does for lscpu. Hardly two shells agree on the whole of PATH.
    "subprocess": (b"PATH",),
}
# These ask for the working directory and keep nothing that adopt.py does not renew.
MIND_NO_DIRECTORY = {"multiprocessing.process", "tempfile", "inspect", "sysconfig"}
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
        self.excused: set[str] = set()
        self.listers: set[str] = set()
        super().__init__(self.real)
        vars(os.environ)["_data"] = vars(os.environb)["_data"] = self

    def __getitem__(self, name: bytes) -> bytes:
        if name in HARMLESS.get(module := reader(), ()):
            self.excused.add(module)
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


def globals_of(module: object) -> dict[str, Any]:
    """Without waking a lazy module. sys.modules may hold any object."""
    if not issubclass(type(module), type(sys)):
        return {}
    found: dict[str, Any] = vars(type(sys))["__dict__"].__get__(module)
    return found


def file_of(module: object) -> str | None:
    file = globals_of(module).get("__file__")
    return file if isinstance(file, str) else None


def vet_imported() -> None:
    """What the interpreter's start has imported, before any hook of ours could see it."""
    for module in sys.modules.values():
        for path in file_of(module), globals_of(module).get("__cached__"):
            if isinstance(path, str):
                native.vet_file(path)


class Place:
    """A module that has used the working directory or the umask binds jobs to the template's.

    A prepare script does not: no cold run has one, so its directory is the template's by design.
    """

    def __init__(self) -> None:
        self.real: dict[str, Any] = {"getcwd": os.getcwd, "umask": os.umask}
        self.stand_ins = {name: getattr(self, name) for name in self.real}
        self.users: set[str] = set()
        self.nr_prepared = len(prepared)
        vars(os).update(self.stand_ins)

    def getcwd(self) -> str:
        if len(prepared) == self.nr_prepared and (module := reader()) not in MIND_NO_DIRECTORY:
            self.users.add(module)
            native.track_cwd()
        return str(self.real["getcwd"]())

    def umask(self, mask: int) -> int:
        native.track_umask()
        return int(self.real["umask"](mask))

    def stop(self) -> None:
        put_back(self.stand_ins, self.real)
        for module in sorted(self.users):
            log(f"{module} used the working directory, so jobs in another will start cold")


class Files:
    def __init__(self) -> None:
        self.began = time.time_ns()
        self.read: set[str] = set()
        self.written: set[str] = set()
        native.observe_opens(self.opened)

    def opened(self, path: Any, mode: Any, flags: int) -> None:
        try:
            path = os.path.abspath(os.fsdecode(path))  # which Place sees
            if flags & (os.O_WRONLY | os.O_RDWR):
                self.written.add(path)
            # A newer file is the preload's own work, and each template would outdate itself.
            elif "/__pycache__/" not in path and os.stat(path).st_ctime_ns < self.began:
                self.read.add(path)
        except (OSError, TypeError, ValueError):
            pass

    def stop(self) -> None:
        native.observe_opens(None)
        sources = filter(None, map(file_of, sys.modules.values()))
        archives = getattr(sys.modules.get("zipimport"), "_zip_directory_cache", ())
        for path in {*self.read, *archives, *sources}:
            if path not in self.written:
                native.track_file(path)
        native.track_file(sys.prefix + "/pyvenv.cfg")
        for path in sys.path:
            if isinstance(path, str) and os.path.basename(path) in SITE_DIRECTORIES:
                native.track_directory(path)


def references_to(objects: list[object]) -> list[tuple[dict[str, Any], str]]:
    """The modules' globals that are one of `objects`."""
    wanted = set(map(id, objects))
    spaces = [sys.modules, *map(globals_of, sys.modules.values())]
    return [(space, key) for space in spaces for key, value in space.items() if id(value) in wanted]


def put_back(stand_ins: dict[str, Any], real: dict[str, Any]) -> None:
    """Also where a module has imported a stand-in by name."""
    for space, key in references_to(list(stand_ins.values())):
        space[key] = real[space[key].__name__]
