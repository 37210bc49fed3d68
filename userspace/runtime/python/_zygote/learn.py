# SPDX-License-Identifier: MIT
"""zygote-python --learn. Each mode is a process of its own:

learn   starts the other two, and writes the result
trace   runs the script as the interpreter would, and lists what it imported
check   imports those as a template would, and lists the ones that it could
"""
from __future__ import annotations

import atexit
import marshal
import os
import sys

from . import native
from .command import Cold, CommandLine, forget_boot
from .observe import Imports, file_of
from .preload import fail, is_module_name, log

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any, NoReturn

    from .command import Command

BOOT = os.path.dirname(os.path.dirname(__file__)) + "/boot.py"
MAX_CHECKS = 5

threads: Any = sys.modules["_thread"]


def origin(name: str) -> str:
    file = file_of(sys.modules.get(name))
    return os.path.realpath(file) if file else ""


def write(path: str, value: list[tuple[str, str]]) -> None:
    with open(path, "wb") as file:
        marshal.dump(value, file)


def read(path: str) -> Any:
    with open(path, "rb") as file:
        return marshal.load(file)


def trace(path: str, args: list[str], excepthook: Callable[..., Any]) -> Command:
    def report() -> None:
        if os.getpid() == pid:
            write(path, [(name, origin(name)) for name in list(imports.names)
                         if sys.modules.get(name) and is_module_name(name)
                         and not name.endswith("__main__")])

    forget_boot(excepthook)
    try:
        line = CommandLine(args)
    except Cold as reason:
        fail(f"zygote: cannot learn from this command: {reason}")
    pid, imports = os.getpid(), Imports({})
    atexit.register(report)
    return line.enter(sys.executable, 0)


def imports_again(name: str, file: str) -> bool:
    nr_threads = threads._count()
    try:
        __import__(name)
    except BaseException:
        return False
    return origin(name) == file and threads._count() <= nr_threads


def check(path: str) -> NoReturn:
    """The status is 0 if all went well. Else the next try may differ, without the others' work."""
    modules = read(path)
    sys.argv[:] = [""]
    sys.path.insert(0, os.getcwd())
    good = [module for module in modules if imports_again(*module)]
    write(path, good)
    os._exit(good != modules)


def learn(out: str, args: list[str]) -> NoReturn:
    import signal
    import subprocess
    import tempfile

    # These are for the script, which shares the terminal.
    for number in signal.SIGINT, signal.SIGQUIT:
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, lambda *_: None)
    with tempfile.TemporaryDirectory(prefix="zygote-learn.") as directory:
        path = directory + "/modules"
        status = subprocess.call([sys.executable, BOOT, "trace", path, *args], close_fds=False)
        if not os.path.exists(path):
            log("zygote: nothing was learned: the script ended without the interpreter's exit")
            write(path, [])
        imported = read(path)
        for _ in range(MAX_CHECKS):
            if subprocess.call([sys.executable, BOOT, "check", path], stdin=subprocess.DEVNULL,
                               stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) == 0:
                break
        else:
            log("zygote: nothing was learned: the script's modules do not import by themselves")
            write(path, [])
        good = dict(read(path))
    if left_out := [name for name, _ in imported if name not in good]:
        log(f"zygote: left to the job: {', '.join(left_out[:8])}{', ...' * (len(left_out) > 8)}")
    with open(out, "w", encoding="utf-8") as file:
        file.writelines(name + "\n" for name in good)
    os._exit(status if status >= 0 else 128 - status)


def start(mode: str, path: str, args: list[str],
          excepthook: Callable[..., Any]) -> Callable[..., None]:
    if mode == "learn":
        learn(path, args)
    if mode == "check":
        check(path)
    return native.bind_entry(lambda: trace(path, args, excepthook), False)
