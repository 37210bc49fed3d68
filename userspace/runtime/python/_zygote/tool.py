# SPDX-License-Identifier: MIT
"""zygote-python --exec: the preload and then the job, in one process and with no daemon."""
from __future__ import annotations

import os
import sys

from . import native, preload
from .command import Cold, CommandLine, forget_boot

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from .command import Command


def enter(interpreter: str, words: list[str], excepthook: Callable[..., Any]) -> Command:
    settings, args = words[:words.index("--")], words[words.index("--") + 1:]
    forget_boot(excepthook)
    try:
        line = CommandLine(args)
    except Cold:
        os.execv(interpreter, [interpreter, *args])
    directory = os.getcwd()
    sys.argv[:] = [""]
    sys.path.insert(0, directory)
    for step in preload.plan(settings):
        preload.take(*step)
    sys.path[:] = [entry for entry in sys.path if entry is not directory]
    return line.enter(interpreter, 0)


def start(mode: str, interpreter: str, words: list[str],
          excepthook: Callable[..., Any]) -> Callable[..., None]:
    return native.bind_entry(lambda: enter(interpreter, words, excepthook), False)
