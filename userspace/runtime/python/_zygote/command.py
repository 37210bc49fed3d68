# SPDX-License-Identifier: MIT
"""A job's arguments, read as the interpreter reads its command line, and its __main__."""
from __future__ import annotations

import builtins
import os
import sys

from . import native

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from types import CodeType, ModuleType
    from typing import Any

    Command = tuple[str, Any]  # a kind that run.c knows, and what that kind needs

WARM_OPTIONS = "uBq"
SAFE_PATH = getattr(sys.flags, "safe_path", False)
EXIT_USAGE = 2

importlib: Any = sys.modules["_frozen_importlib"]
external: Any = sys.modules["_frozen_importlib_external"]


class Cold(Exception):
    """The job could tell that it started warm. The text says how, and holds no value of its."""


def forget_boot(excepthook: Callable[..., Any]) -> None:
    """Undo what boot.py did to get here."""
    sys.excepthook = excepthook
    for name in "last_type", "last_value", "last_traceback", "last_exc":
        vars(sys).pop(name, None)
    sys.modules["__main__"] = new_main()


def new_main() -> ModuleType:
    module = type(sys)("__main__")
    module.__loader__ = importlib.BuiltinImporter
    if sys.version_info < (3, 14):
        module.__annotations__ = {}
    vars(module)["__builtins__"] = builtins
    return module


def directory_of(script: str) -> str:
    """As the interpreter has it: one link is followed even if it leads to no file."""
    real = native.real_path(script)
    if real is None:
        real = script
        try:
            if "/" in (link := os.readlink(script)):
                real = os.path.join(script[:script.rfind("/") + 1], link)
        except OSError:
            pass
    return real[:real.rfind("/") or 1] if "/" in real else ""


def absolute(script: str) -> str:
    if script.startswith("/"):
        return script
    if script in ("", ".") and sys.version_info >= (3, 11):
        return os.getcwd()
    return f"{os.getcwd()}/{script}"


def is_compiled(fd: int, path: str) -> bool:
    try:
        return path.endswith(".pyc") or os.pread(fd, 2, 0) == external.MAGIC_NUMBER[:2]
    except OSError:
        return False


class CommandLine:
    """Making one changes nothing that a cold start would inherit."""

    def __init__(self, args: list[str]) -> None:
        self.args = args
        self.options = ""
        self.kind = "stdin"
        self.target = ""
        self.argv = self.parse(args) or [""]
        self.path0: str | None = None if SAFE_PATH else ""
        if self.kind == "stdin" and os.isatty(0):
            self.kind = "prompt"
            if sys.version_info >= (3, 13) and not native.getenv(b"PYTHON_BASIC_REPL"):
                raise Cold("the prompt of Python 3.13 and later starts only from main()")
        try:
            self.locate()
        except FileNotFoundError:
            raise Cold("the working directory is gone") from None

    def parse(self, args: list[str]) -> list[str]:
        """Gives sys.argv."""
        at = 0
        while at < len(args) and args[at].startswith("-") and args[at] != "-":
            word, at = args[at], at + 1
            if word == "--":
                break
            rest = word[1:].lstrip(WARM_OPTIONS)
            self.options += word[1:len(word) - len(rest)]
            if not rest:
                continue
            if rest[0] not in "cm" or (len(rest) == 1 and at == len(args)):
                option = word.partition("=")[0] if word[1] == "-" else "-" + rest[0]
                raise Cold(f"the interpreter's option {option} acts at its start")
            self.kind = "code" if rest[0] == "c" else "module"
            self.target = rest[1:] or args[at]
            return ["-" + rest[0], *args[at + (len(rest) == 1):]]
        if at < len(args) and args[at] != "-":
            self.kind, self.target = "script", args[at]
        return args[at:]

    def locate(self) -> None:
        if self.kind == "code" and not self.target.isascii():
            try:
                self.target.encode()
            except UnicodeError:
                raise Cold("the command is not valid in the locale's encoding") from None
        if self.kind == "module" and not SAFE_PATH:
            self.path0 = os.getcwd()
        if self.kind != "script":
            return
        self.target = absolute(self.target)
        if native.get_importer(self.target) is not None:
            self.kind, self.path0 = "package", self.target
        elif not SAFE_PATH:
            self.path0 = directory_of(self.argv[0])

    def enter(self, argv0: str, path0_at: int) -> Command:
        """Make sys and __main__ the job's. In place, for modules that have kept the lists."""
        sys.argv[:] = self.argv
        if sys.version_info >= (3, 10):
            sys.orig_argv[:] = [argv0, *self.args]
        if self.kind == "prompt":
            self.greet()
        if self.path0 is not None:
            sys.path.insert(path0_at, self.path0)

        if self.kind == "code":
            return "code", self.compile
        if self.kind == "module":
            return "module", (self.target, True)
        if self.kind == "package":
            return "module", ("__main__", False)
        if self.kind == "script":
            return self.open_script(argv0)
        if self.kind == "stdin":
            vars(sys.modules["__main__"]).update(__file__="<stdin>", __cached__=None)
            return "source", (-1, b"<stdin>")
        return "prompt", None

    def greet(self) -> None:
        for name in ("readline", "rlcompleter")[:1 + (sys.version_info >= (3, 12))]:
            try:
                __import__(name)
            except ImportError:
                pass
        if "q" not in self.options and sys.stderr:
            print(f"Python {sys.version} on {sys.platform}\n"
                  'Type "help", "copyright", "credits" or "license" for more information.',
                  file=sys.stderr)

    def compile(self) -> CodeType:
        source = self.target + "\n"
        if sys.version_info >= (3, 14):
            source = __import__("textwrap").dedent(source)
        code: CodeType = compile(source, "<string>", "exec", dont_inherit=True)
        if sys.version_info >= (3, 13):
            linecache = __import__("linecache")
            key = code if hasattr(linecache, "_interactive_cache") else "<string>"
            linecache._register_code(key, source, "<string>")
        return code

    def open_script(self, argv0: str) -> Command:
        path = self.target
        try:
            fd = os.open(path, os.O_RDONLY)
        except OSError as error:
            if sys.stderr:
                print(f"{argv0}: can't open file {path!r}: [Errno {error.errno}] {error.strerror}",
                      file=sys.stderr)
            return "status", EXIT_USAGE
        if is_compiled(fd, path):
            return "compiled", (fd, os.fsencode(path))
        vars(sys.modules["__main__"]).update(
            __file__=path, __cached__=None, __loader__=external.SourceFileLoader("__main__", path))
        return "source", (fd, os.fsencode(path))
