# SPDX-License-Identifier: MIT
"""sys.stdin, sys.stdout and sys.stderr, made anew for the job's descriptors.

The objects are initialized again and not replaced, since the preload may have kept them.
"""
from __future__ import annotations

import io
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

NAMES = "stdin", "stdout", "stderr"
SETTINGS = "encoding", "errors", "line_buffering", "write_through"


class Stream:
    def __init__(self, fd: int) -> None:
        self.fd, self.name = fd, NAMES[fd]
        self.text: Any = getattr(sys, f"__{self.name}__")
        self.settings = {key: getattr(self.text, key) for key in SETTINGS}
        self.buffer_users = sys.getrefcount(self.text.buffer)
        self.chosen: dict[str, Any] = {}  # by the preload, with reconfigure()
        self.buffer_is_kept = False

    def after_preload(self) -> None:
        if self.text is None or self.text.buffer is None or self.text.closed:
            self.text = None
            return
        self.text.flush()
        self.buffer_is_kept = sys.getrefcount(self.text.buffer) > self.buffer_users
        self.chosen = {key: getattr(self.text, key) for key in SETTINGS
                       if getattr(self.text, key) != self.settings[key]}

    def can_unbuffer(self) -> bool:
        if self.fd == 0 or self.settings["write_through"]:
            return True
        return self.text is not None and not self.buffer_is_kept

    def drop(self) -> None:
        for name in self.name, f"__{self.name}__":
            if getattr(sys, name, None) is self.text:
                setattr(sys, name, None)

    def adopt(self, unbuffered: bool, errors: str | None) -> None:
        if self.text is None:
            return
        try:
            raw = io.FileIO(self.fd, "wb" if self.fd else "rb", closefd=False)
        except OSError:
            return self.drop()
        raw.name = f"<{self.name}>"
        unbuffered = unbuffered or self.settings["write_through"]
        buffer = self.text.buffer
        if unbuffered and self.fd:
            buffer = raw
        else:
            buffer.__init__(raw, vars(io.FileIO)["_blksize"].__get__(raw))
        settings = dict(self.settings, write_through=unbuffered,
                        line_buffering=not unbuffered and (self.fd == 2 or raw.isatty()))
        if errors and self.fd != 2:
            settings["errors"] = errors
        settings.update(self.chosen)
        self.text.__init__(buffer, newline="\n", **settings)
        self.text.mode = "w" if self.fd else "r"
