# SPDX-License-Identifier: MIT
"""A template's life, in the order in which serve.c calls its steps."""
from __future__ import annotations

import os
import stat
import sys

from . import adopt, native, observe, preload
from .command import SAFE_PATH, Cold, CommandLine, forget_boot, new_main
from .ctype import Locale
from .finish import Finisher
from .randomness import Randomness
from .shadow import Shadows
from .streams import Stream
from .wrapper import Wrapper

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from .command import Command

FLAG_DONT_WRITE_BYTECODE = 4
FLAG_QUIET = 10
# With these, the start or the exit itself is what the user wants to see.
COLD_VARIABLES = "PYTHONINSPECT", "PYTHONVERBOSE", "PYTHONPROFILEIMPORTTIME", "PYTHONMALLOCSTATS"


def is_directory(fd: int) -> bool:
    try:
        return stat.S_ISDIR(os.fstat(fd).st_mode)
    except OSError:
        return False


class Template:
    def __init__(self, interpreter: str, settings: list[str],
                 excepthook: Callable[..., Any]) -> None:
        self.interpreter, self.settings, self.excepthook = interpreter, settings, excepthook
        self.argv0: str = getattr(sys, "orig_argv", [sys.executable])[0]
        self.cold_variables = [name for name in COLD_VARIABLES if os.environ.get(name)]
        self.wrapper = Wrapper()
        self.locale = Locale(self.wrapper.result)
        self.streams = [Stream(fd) for fd in range(3)]
        self.randomness = Randomness()
        self.finisher = Finisher()
        self.imported: dict[str, None] = {}
        self.path0_at = 0

    def preload(self) -> tuple[bytes, bytes, Finisher]:
        forget_boot(self.excepthook)
        native.track_variable("PYTHON*")
        native.track_file(self.interpreter)
        observe.vet_imported()
        self.load(self.settings)
        return os.fsencode(self.interpreter), os.fsencode(self.argv0), self.finisher

    def preload_more(self, args: list[str]) -> None:
        """Become a child template: undo what load() did last, and go on from there."""
        try:
            self.wrapper.compare()
            self.wrapper.adopt()
            self.locale.resume()
            self.surroundings.compare()
        except Cold as reason:
            preload.fail(f"its parent's preload does not suit it: {reason}")
        self.surroundings.adopt()
        self.load(args[1:])

    def load(self, settings: list[str]) -> None:
        home, directory = native.getenv(b"HOME"), os.getcwd()
        sys.argv[:] = [""]
        sys.path.insert(self.path0_at, directory)

        steps = preload.plan(settings)
        imports = observe.Imports(self.randomness.hooks())
        place, files, variables = observe.Place(), observe.Files(), observe.Variables()
        for step in steps:
            preload.timed(*step)
        for stop in imports.stop, place.stop, files.stop, variables.stop, self.randomness.stop:
            stop()

        self.take_out_of_path(directory)
        self.imported.update(imports.names)
        self.shadows = Shadows(self.imported, directory, sys.path[:self.path0_at])
        self.surroundings = adopt.Surroundings(home)
        self.has_readline = "readline" in sys.modules
        self.holders_of_main = observe.references_to([sys.modules["__main__"]])
        adopt.forget_places("tempfile" in variables.excused)
        self.locale.after_preload()
        self.wrapper.after_preload()

    def take_out_of_path(self, directory: str) -> None:
        """The job's entry takes its place, behind any that the preload has put in front."""
        places = [at for at, entry in enumerate(sys.path) if entry is directory]
        self.path0_at = places[0] if places and not SAFE_PATH else 0
        for at in reversed(places):
            del sys.path[at]
        if directory not in sys.path:
            sys.path_importer_cache.pop(directory, None)

    def before_freeze(self) -> None:
        preload.refuse_threads()
        self.finisher.before_freeze()
        for stream in self.streams:
            stream.after_preload()

    def after_fork(self) -> None:
        self.randomness.after_fork()
        adopt.renew_process()
        # One that the collector has not frozen, so that the exit can free it.
        main = new_main()
        for space, key in self.holders_of_main:
            space[key] = main

    def compare(self, args: list[str]) -> None:
        if self.cold_variables:
            raise Cold(f"{self.cold_variables[0]} acts at the interpreter's start or exit")
        self.line = CommandLine(args)
        self.wrapper.compare()
        self.locale.compare()
        self.surroundings.compare()
        self.shadows.compare(self.line.path0)
        if "u" in self.line.options and not all(stream.can_unbuffer() for stream in self.streams):
            raise Cold("the option -u cannot reach a buffer that the preload has kept")
        if self.has_readline and os.isatty(0):
            raise Cold("readline was preloaded without the job's terminal")
        if is_directory(0):
            raise Cold("standard input is a directory")

    def differs(self, args: list[str]) -> bytes | None:
        try:
            self.compare(args)
        except Cold as reason:
            return str(reason).encode(errors="backslashreplace")
        return None

    def begin(self, ignored_signals: int) -> Command:
        options = self.line.options
        self.wrapper.adopt()
        self.locale.adopt()
        self.surroundings.adopt()
        adopt.adopt_signals(ignored_signals)
        errors = self.locale.stream_errors()
        for stream in self.streams:
            stream.adopt("u" in options, errors)
        if "u" in options:
            native.unbuffer_stdio()
        if "B" in options:
            sys.dont_write_bytecode = True
            native.set_flag(FLAG_DONT_WRITE_BYTECODE, 1)
        if "q" in options:
            native.set_flag(FLAG_QUIET, options.count("q"))
        return self.line.enter(self.argv0, self.path0_at)


def start(mode: str, interpreter: str, settings: list[str],
          excepthook: Callable[..., Any]) -> Callable[..., None]:
    native.attach()
    return native.bind_entry(Template(interpreter, settings, excepthook), True)
