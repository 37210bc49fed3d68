# SPDX-License-Identifier: MIT
"""What the standard library keeps of the process that imported it, renewed for each job."""
from __future__ import annotations

import os
import sys
import time

from . import native
from .command import Cold

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

signals: Any = sys.modules["_signal"]
ALWAYS_IGNORED = signals.SIGPIPE, signals.SIGXFSZ


def loaded(name: str) -> Any:
    return sys.modules.get(name)


def adopt_signals(ignored: int) -> None:
    """The engine has seen to the dispositions, but Python has a table of its own."""
    for number in range(1, ignored.bit_length() + 1):
        if ignored >> (number - 1) & 1 and number not in ALWAYS_IGNORED and \
                signals.getsignal(number) in (signals.SIG_DFL, signals.default_int_handler):
            try:
                signals.signal(number, signals.SIG_IGN)
            except OSError:
                pass


def forget_places(temporary: bool) -> None:
    """In the template. `temporary`: tempfile has chosen its directory by the environment."""
    for path, finder in list(sys.path_importer_cache.items()):
        if not os.path.isabs(path) or (finder is None and not path.endswith(".zip")):
            del sys.path_importer_cache[path]
    tempfile = loaded("tempfile")
    if temporary and tempfile.tempdir in map(os.path.abspath, tempfile._candidate_tempdir_list()):
        tempfile.tempdir = None


def renew_process() -> None:
    """In an embryo."""
    if threading := loaded("threading"):
        threading.main_thread()._set_native_id()
    if process := loaded("multiprocessing.process"):
        config = process.current_process()._config
        config["authkey"] = process.AuthenticationString(os.urandom(32))
        config.pop("tempdir", None)
        process._children.clear()


class Surroundings:
    """Made after the preload."""

    def __init__(self, home: bytes | None) -> None:
        self.home = home
        self.time_zone = native.getenv(b"TZ")
        self.user_base: str | None = None  # if the job's differs
        self.site, self.sysconfig = loaded("site"), loaded("sysconfig")
        # There is nothing to watch until it exists.
        self.absent_site = self.site.ENABLE_USER_SITE and \
            not os.path.exists(self.site.USER_SITE) and self.site.USER_SITE
        self.logging, self.process = loaded("logging"), loaded("multiprocessing.process")

    def compare(self) -> None:
        home = native.getenv(b"HOME")
        if (home and home == self.home) or native.getenv(b"PYTHONUSERBASE"):
            if self.absent_site and os.access(self.absent_site, os.F_OK):
                raise Cold("the user's site-packages directory is new; reload the template")
            return
        try:
            if home is None:
                home = os.fsencode(__import__("pwd").getpwuid(os.getuid()).pw_dir)
        except KeyError:
            home = b"~"
        self.user_base = os.fsdecode(home).rstrip("/") + "/.local"
        if self.site.ENABLE_USER_SITE and self.user_base != self.site.USER_BASE and \
                (self.site.USER_SITE in sys.path or os.path.isdir(self.user_site())):
            raise Cold("the user's site-packages directory is not the template's")

    def user_site(self) -> str:
        return str(self.site._get_path(self.user_base))

    def adopt(self) -> None:
        native.read_environ(vars(os.environ)["_data"])
        # On a terminal, the job is not the process that the embryo was.
        if threading := loaded("threading"):
            threading.main_thread()._set_native_id()
        if native.getenv(b"TZ") != self.time_zone:
            time.tzset()
        if self.user_base:
            self.site.USER_BASE, self.site.USER_SITE = self.user_base, self.user_site()
            if getattr(self.sysconfig, "_CONFIG_VARS", None):
                self.sysconfig._CONFIG_VARS["userbase"] = self.user_base
        if self.logging:
            in_ns = isinstance(self.logging._startTime, int)
            self.logging._startTime = time.time_ns() if in_ns else time.time()
        if self.process:
            try:
                self.process.ORIGINAL_DIR = os.getcwd()
            except OSError:
                self.process.ORIGINAL_DIR = None
