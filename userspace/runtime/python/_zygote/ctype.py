# SPDX-License-Identifier: MIT
"""The job's locale, chosen as the interpreter chooses it at its start (PEP 538 and PEP 540)."""
from __future__ import annotations

import os
import sys

from . import native
from .command import Cold
from .wrapper import put

VARIABLES = b"LC_ALL", b"LC_CTYPE", b"LANG", b"LOCPATH"
LEGACY = "C", "POSIX"
COERCION_TARGETS = "C.UTF-8", "C.utf8", "UTF-8"
FLAG_UTF8_MODE = 14


class Locale:
    """The template's until compare() makes it the job's."""

    def __init__(self, first: dict[bytes, bytes]) -> None:
        """`first` is the environment from before the interpreter coerced the locale."""
        self.variables = [first.get(name) for name in VARIABLES]
        self.name, self.codeset = native.set_ctype(None)
        self.coerced = native.getenv(b"LC_CTYPE") != first.get(b"LC_CTYPE")
        self.utf8_mode = bool(sys.flags.utf8_mode)
        self.at_start = native.whole_locale()
        self.is_preloads = False

    def after_preload(self) -> None:
        """Take the coercion back, or libzygote would do it to every job."""
        self.is_preloads = native.whole_locale() != self.at_start
        if self.is_preloads:
            for pattern in "LANG", "LC_*", "LOCPATH":
                native.track_variable(pattern)
        elif self.coerced and os.environ.get("LC_CTYPE") == self.name:
            put(b"LC_CTYPE", self.variables[VARIABLES.index(b"LC_CTYPE")])

    def resume(self) -> None:
        """In a child template, whose own variables count from here on."""
        self.compare()
        if not self.is_preloads:
            self.variables = [native.getenv(name) for name in VARIABLES]
            self.at_start, self.codeset = native.whole_locale(), native.set_ctype(None)[1]
        self.adopt()

    def coerce(self) -> None:
        if native.getenv(b"LC_ALL") or native.getenv(b"PYTHONCOERCECLOCALE") == b"0":
            return
        for target in COERCION_TARGETS:
            if native.set_ctype(target)[0] == target:
                self.coerced = True
                return

    def compare(self) -> None:
        if native.getenv(b"PYTHONCOERCECLOCALE") == b"warn":
            raise Cold("PYTHONCOERCECLOCALE asks for a warning at the start")
        if self.is_preloads or [native.getenv(name) for name in VARIABLES] == self.variables:
            return
        is_legacy = native.set_ctype("")[0] in LEGACY
        self.coerced = False
        if is_legacy:
            self.coerce()
        self.name, codeset = native.set_ctype(None)
        utf8_mode = self.utf8_mode
        if not native.getenv(b"PYTHONUTF8") and sys.version_info < (3, 15):
            utf8_mode = is_legacy
        # Without UTF-8 mode, which cannot be switched, open() goes by the locale of the moment.
        wanted = "UTF-8" if utf8_mode else codeset
        if wanted != ("UTF-8" if self.utf8_mode else self.codeset) or \
                (wanted != codeset and not self.utf8_mode):
            raise Cold("the locale gives other encodings than the template's")
        self.utf8_mode = utf8_mode

    def adopt(self) -> None:
        if self.coerced and not self.is_preloads:
            os.putenv("LC_CTYPE", self.name)
        if self.utf8_mode != sys.flags.utf8_mode:
            native.set_flag(FLAG_UTF8_MODE, int(self.utf8_mode))

    def stream_errors(self) -> str | None:
        """None if PYTHONIOENCODING has settled it."""
        if (native.getenv(b"PYTHONIOENCODING") or b"").strip(b":"):
            return None
        lenient = self.utf8_mode or self.name in LEGACY or self.name in COERCION_TARGETS
        return "surrogateescape" if lenient else "strict"
