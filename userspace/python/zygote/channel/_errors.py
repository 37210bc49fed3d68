# SPDX-License-Identifier: MIT
"""The library's errors as exceptions, and a handler's exceptions as errors."""
from __future__ import annotations

import errno
import traceback

from .._errors import DaemonError, Error, NotFoundError, RefusedError
from .._library import last_message
from ._native import quick

MAX_ERRNO = 4095


class RemoteError(Error):
    """The handler failed. `errno` and `strerror` are its own."""


class DeadError(Error, BrokenPipeError):
    """The object is dead."""


class TimedOut(Error, TimeoutError):
    """The time ran out. The handler may have run, or may be running."""


CLASSES: dict[int, type[Error]] = {
    errno.EPIPE: DeadError,
    errno.ETIMEDOUT: TimedOut,
    errno.ESHUTDOWN: DaemonError,
    errno.ECONNREFUSED: DaemonError,
    errno.ECONNRESET: DaemonError,
    errno.ENOENT: NotFoundError,
    errno.EACCES: RefusedError,
    errno.EPERM: RefusedError,
}


def error_for(result: int) -> Error:
    """Of the calling thread's last failure."""
    if result == -errno.EREMOTEIO:
        return RemoteError(quick.zygote_remote_errno(), last_message())
    return CLASSES.get(-result, Error)(-result, last_message())


def check(result: int) -> int:
    if result < 0:
        raise error_for(result)
    return result


def describe(error: BaseException) -> tuple[int, bytes]:
    """The negative errno and the message that a caller is to get."""
    if isinstance(error, OSError) and isinstance(error.errno, int) and 0 < error.errno <= MAX_ERRNO:
        number = error.errno
        message = f"{error.strerror}" + ("" if error.filename is None else f": {error.filename!r}")
    else:
        number = errno.EINVAL if isinstance(error, (TypeError, ValueError)) else errno.EIO
        message = "".join(traceback.format_exception_only(type(error), error)).strip()
    return -number, message.replace("\0", "\\x00").encode(errors="backslashreplace")
