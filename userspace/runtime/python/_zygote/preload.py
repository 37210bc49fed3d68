# SPDX-License-Identifier: MIT
"""The keys preload, preload-list and prepare. What this prints goes to the daemon's log."""
from __future__ import annotations

import os
import sys
import time

from . import native

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any, NoReturn

    Step = tuple[str, Callable[[str], object], str]  # the arguments of take()

MAX_FILE_SIZE = 1 << 20
UTF16_MARKS = b"\xff\xfe", b"\xfe\xff"
OUR_FILES = os.path.dirname(__file__) + "/"

prepared: list[dict[str, Any]] = []  # what a script made lives as long as its globals


def log(message: str) -> None:
    os.write(2, f"{message}\n".encode(errors="backslashreplace"))


def fail(message: str) -> NoReturn:
    log(message)
    os._exit(1)


def is_module_name(name: str) -> bool:
    """Wider than an identifier: Django's migrations and sysconfig's data are not."""
    return all(part and ("_" + part.replace("-", "_")).isidentifier() for part in name.split("."))


def read_file(path: str, key: str) -> bytes:
    native.vet_file(path)
    native.track_file(path)
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_FILE_SIZE + 1)
    except OSError as error:
        fail(f"cannot read {key} {path}: {error.strerror}")
    if len(data) > MAX_FILE_SIZE:
        fail(f"{key} {path} is larger than {MAX_FILE_SIZE >> 20} MiB")
    return data


def names_in(path: str) -> list[str]:
    data = read_file(path, "preload-list")
    text = data.decode("utf-16" if data.startswith(UTF16_MARKS) else "utf-8", "replace")
    names = []
    for number, line in enumerate(text.splitlines(), 1):
        name = line.partition("#")[0].replace("\ufeff", "").strip().rstrip("\x1a")
        if name and not is_module_name(name):
            fail(f"{path}:{number}: {name[:80]!r} is not a module's name; write one a line")
        if name:
            names.append(name)
    return names


def run_script(path: str) -> None:
    prepared.append({"__name__": "__main__"})
    prepared[-1]["__file__"] = path = os.path.abspath(path)
    source = read_file(path, "prepare script")
    try:
        exec(compile(source, path, "exec", dont_inherit=True), prepared[-1])
    except SystemExit as end:
        if end.code not in (None, 0):
            raise


def take(what: str, step: Callable[[str], object], name: str) -> None:
    try:
        step(name)
    except BaseException as error:
        traceback = error.__traceback__
        while traceback and traceback.tb_frame.f_code.co_filename.startswith(OUR_FILES):
            traceback = traceback.tb_next
        sys.stderr = open(2, "w", errors="backslashreplace", closefd=False)
        sys.__excepthook__(type(error), error.with_traceback(traceback), traceback)
        sys.stderr.flush()
        fail(f"cannot {what} {name}")


def timed(what: str, step: Callable[[str], object], name: str) -> None:
    began = time.perf_counter()
    take(what, step, name)
    log(f"{what} {name}: {(time.perf_counter() - began) * 1000:.1f} ms")


def plan(settings: list[str]) -> list[Step]:
    steps: list[Step] = []
    for setting in settings:
        key, _, value = setting.partition("=")
        if key == "prepare":
            steps.append(("prepare with", run_script, value))
        elif key == "preload-list":
            steps += [("preload", __import__, name) for name in names_in(value)]
        elif key == "preload" and is_module_name(value):
            steps.append(("preload", __import__, value))
        else:
            fail(f"{key}: {value!r} is not a module's name")
    return steps


def refuse_threads(grace: float = 1.0) -> None:
    """libzygote would refuse them too, but knows only the system's names for them."""
    threading = sys.modules.get("threading")
    deadline = time.monotonic() + grace
    for thread in threading.enumerate() if threading else ():
        if not threading or thread is threading.current_thread() or \
                isinstance(thread, threading._DummyThread):
            continue
        thread.join(max(0, deadline - time.monotonic()))
        if thread.is_alive():
            fail(f"the preload left thread {thread.name!r} running, and jobs would not have it; "
                 "start it in the job, or stop it in an os.register_at_fork() hook")
