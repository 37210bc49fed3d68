# SPDX-License-Identifier: MIT
"""libzygote, and the prototypes of <zygote/client.h> that the package uses."""
from __future__ import annotations

import ctypes
import os
import re
from collections.abc import Iterable
from ctypes import POINTER, c_char_p, c_int, c_short, c_uint, c_uint64, c_void_p
from typing import Any

SONAME = "libzygote.so.0"

FAILURE_REFUSED = 2
FAILURE_NOT_FOUND = 3

INHERIT_DIRECTORY = 1 << 2
INHERIT_ENVIRONMENT = 1 << 3
INHERIT_UMASK = 1 << 4
INHERIT_LIMITS = 1 << 5
INHERIT_SCHEDULING = 1 << 6
INHERIT_NO_NEW_PRIVS = 1 << 8

CONNECT_NO_RETRY = 1 << 0

JOB_PENDING = 0
JOB_EXITED = 2
JOB_FAILED = 3


def installed(file: str) -> str | None:
    """A file of the prefix that has this package: a build, a virtualenv, or pip's --target."""
    packages = os.path.dirname(os.path.dirname(os.path.realpath(__file__)))
    prefix = re.sub(r"/lib(64)?/python(3[^/]*/(site|dist)-packages)?$", "", packages)
    path = f"{prefix}/{file}"
    return path if os.path.exists(path) else None


def _declare(library: ctypes.CDLL, prototypes: Iterable[tuple[Any, ...]]) -> None:
    for result, name, *arguments in prototypes:
        function = getattr(library, name)
        function.restype, function.argtypes = result, arguments


# Calls that never block keep the GIL. That is faster, and no other thread can change the
# environment, or fork, in the middle of one.
_path = installed(f"lib/{SONAME}") or SONAME
try:
    quick = ctypes.PyDLL(_path)
    blocking = ctypes.CDLL(_path)
except OSError as error:
    raise ImportError(f"the zygote package needs libzygote: {error}", name=__name__) from None

_declare(blocking, [
    (c_int, "zygote_connect", c_char_p, c_uint, POINTER(c_void_p)),
])

_declare(quick, [
    (c_char_p, "zygote_error"),
    (c_int, "zygote_failure"),

    (c_int, "zygote_command_new", c_char_p, POINTER(c_void_p)),
    (None, "zygote_command_free", c_void_p),
    (c_int, "zygote_command_add_arg", c_void_p, c_char_p),
    (c_int, "zygote_command_set_fd", c_void_p, c_int, c_int),
    (c_int, "zygote_command_inherit", c_void_p, c_uint),
    (c_int, "zygote_command_set", c_void_p, c_char_p, c_char_p),

    (None, "zygote_disconnect", c_void_p),
    (c_int, "zygote_submit", c_void_p, c_void_p, c_uint, POINTER(c_void_p)),
    (c_int, "zygote_fd", c_void_p),
    (c_short, "zygote_events", c_void_p),
    (c_int, "zygote_process", c_void_p),
    (c_void_p, "zygote_next_job", c_void_p),

    (c_int, "zygote_job_signal", c_void_p, c_int, c_int),
    (None, "zygote_job_free", c_void_p),
    (c_int, "zygote_job_state", c_void_p),
    (c_int, "zygote_job_pid", c_void_p),
    (c_char_p, "zygote_job_cold_reason", c_void_p),
    (c_int, "zygote_job_status", c_void_p),
    (c_int, "zygote_job_timed_out", c_void_p),
    (c_char_p, "zygote_job_limit", c_void_p),
    (c_uint64, "zygote_job_wall_ns", c_void_p),
    (c_uint64, "zygote_job_user_ns", c_void_p),
    (c_uint64, "zygote_job_system_ns", c_void_p),
    (c_uint64, "zygote_job_max_rss_kb", c_void_p),
    (c_int, "zygote_job_failure", c_void_p),
    (c_int, "zygote_job_errno", c_void_p),
    (c_char_p, "zygote_job_step", c_void_p),
    (c_char_p, "zygote_job_message", c_void_p),
])


def c_string(value: str | bytes | os.PathLike[str] | os.PathLike[bytes]) -> bytes:
    encoded = os.fsencode(value)
    if b"\0" in encoded:
        raise ValueError("embedded null byte")
    return encoded


def text(value: bytes | None) -> str | None:
    return None if value is None else value.decode(errors="backslashreplace")


def last_message() -> str:
    return text(quick.zygote_error()) or ""
