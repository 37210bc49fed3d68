# SPDX-License-Identifier: MIT
"""zygote.start(). It runs the zygote command, which alone knows how to start a user's daemon."""
from __future__ import annotations

import errno
import os
import shutil
import subprocess
import sys
from collections.abc import Iterable, Iterator
from typing import Union

from ._client import Path
from ._errors import Error, NotFoundError, RefusedError
from ._library import installed

Value = Union[str, float, "os.PathLike[str]"]
Setting = Union[None, Value, Iterable[Value]]

_RUNTIMES = "program", "library", "command", "python", "from_"
_FAILURES = {126: (RefusedError, errno.EPERM), 127: (NotFoundError, errno.ENOENT)}


def _texts(key: str, value: Setting) -> Iterator[str]:
    if isinstance(value, bool):
        yield "yes" if value else "no"
    elif isinstance(value, (int, float)):
        yield str(value)
    elif isinstance(value, (str, os.PathLike)):
        yield os.fspath(value)
    elif isinstance(value, (list, tuple, set, frozenset)):
        for item in value:
            yield from _texts(key, item)
    elif value is not None:
        raise TypeError(f"setting {key!r} cannot be of type {type(value).__name__}")


def start(template: str, *, socket: Path | None = None, **settings: Setting) -> None:
    """Add a template, and wait until it is ready. If need be, start a daemon first.

    `settings` are the keys of a [template] section, and a list repeats its key. Unless one of them
    chooses a runtime, the template is this interpreter.
    """
    if all(settings.get(key) is None for key in _RUNTIMES):
        settings["python"] = sys.executable
    options = [f"--set={key.rstrip('_')}={text}"
               for key, value in settings.items() for text in _texts(key, value)]
    program = installed("bin/zygote") or shutil.which("zygote")
    if not program:
        raise NotFoundError(errno.ENOENT, "zygote.start() needs the zygote command, which is "
                            "neither installed with this package nor in PATH")
    env = None if socket is None else {**os.environ, "ZYGOTE_SOCKET": os.fsdecode(socket)}
    result = subprocess.run([program, "start", *options, "--", template], env=env,
                            stdin=subprocess.DEVNULL, stderr=subprocess.PIPE,
                            errors="backslashreplace")
    if result.returncode:
        kind, number = _FAILURES.get(result.returncode, (Error, errno.EIO))
        raise kind(number, result.stderr.strip().removeprefix("zygote: ") or
                   f"{program} ended with status {result.returncode}")
    # It has said so if it left a daemon running.
    if sys.stderr:
        sys.stderr.write(result.stderr)
