# SPDX-License-Identifier: MIT
"""What a wrapper around the interpreter, such as a shim of pyenv's, did to the environment.

libzygote would take that for the preload's work, and start every job with another PATH cold.
"""
from __future__ import annotations

import os

from . import native
from .command import Cold

GIVEN_FD = 62  # launch.c leaves the daemon's variables there
SHELLS_OWN = b"_", b"PWD", b"OLDPWD", b"SHLVL"


def read_variables(file: int | str) -> dict[bytes, bytes]:
    with open(file, "rb") as stream:
        items = stream.read().split(b"\0")[:-1]
    return dict(item.partition(b"=")[::2] for item in reversed(items))


def put(name: bytes, value: bytes | None) -> None:
    if value is None:
        os.unsetenv(name)
    else:
        os.putenv(name, value)


class Wrapper:
    def __init__(self) -> None:
        given = read_variables(GIVEN_FD)
        self.result = read_variables("/proc/self/environ")
        self.changes = {name: (given.get(name), self.result.get(name))
                        for name in given.keys() | self.result.keys()
                        if given.get(name) != self.result.get(name) and name not in SHELLS_OWN}
        self.for_job: dict[bytes, bytes | None] = {}

    def after_preload(self) -> None:
        """Take the changes back, apart from those that the preload has built on."""
        for name, (old, new) in list(self.changes.items()):
            if native.getenv(name) == new:
                put(name, old)
            else:
                del self.changes[name]

    def compare(self) -> None:
        for name, (old, new) in self.changes.items():
            own = native.getenv(name)
            if own == old or (old is None and own == new):
                self.for_job[name] = new
            elif old and new and own and new.endswith(b":" + old):
                self.for_job[name] = new[:-len(old)] + own
            else:
                raise Cold(f"{os.fsdecode(name)} differs, and the interpreter's wrapper sets it")

    def adopt(self) -> None:
        for name, value in self.for_job.items():
            put(name, value)
