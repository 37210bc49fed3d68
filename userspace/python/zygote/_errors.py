# SPDX-License-Identifier: MIT
"""The package's exceptions. Each can be pickled, since a call may itself use the package."""
from __future__ import annotations

import pickle
import signal


class Error(OSError):
    """Zygote could not run a job. `step` is the step that failed, such as "uid", or None."""

    step: str | None = None


class DaemonError(Error, ConnectionError):
    """The daemon cannot be reached, or was lost. A job that was open may have run."""


class NotFoundError(Error, FileNotFoundError):
    """There is no such template, entry or directory."""


class RefusedError(Error, PermissionError):
    """The caller may not have this job, or one of its steps was not permitted."""


class CallError(Exception):
    """An Executor's call gave neither a result nor an exception of its own."""


class CallCrashed(CallError):
    """The call's process was killed by `signal`: for `limit`, such as "memory-max", or None."""

    def __init__(self, signal: int, limit: str | None = None) -> None:
        super().__init__(signal)
        self.signal = signal
        self.limit = limit

    def __str__(self) -> str:
        if self.limit:
            return f"the call was ended by {self.limit}"
        return f"the call was killed by signal {self.signal} ({signal.strsignal(self.signal)})"


class CallExited(CallError):
    """The call's process exited, with `returncode`, before the call returned."""

    def __init__(self, returncode: int) -> None:
        super().__init__(returncode)
        self.returncode = returncode

    def __str__(self) -> str:
        return f"the call exited with status {self.returncode} instead of returning"


class CallTimedOut(CallError):
    """The call was killed after `timeout` seconds.

    It is no TimeoutError, which Future.result() raises for a call that is still running.
    """

    def __init__(self, timeout: float) -> None:
        super().__init__(timeout)
        self.timeout = timeout

    def __str__(self) -> str:
        return f"the call timed out after {self.timeout:g} seconds"


class CallPicklingError(CallError, pickle.PicklingError):
    """`part` could not cross: it is "function", "arguments", "result" or "exception"."""

    def __init__(self, part: str, reason: str) -> None:
        super().__init__(part, reason)
        self.part = part

    def __str__(self) -> str:
        return f"the call's {self.part} {self.args[1]}"


class VersionMismatch(CallError):
    """The template runs another version of Python than the caller."""


class RemoteTraceback(Exception):
    """The __cause__ of an exception from a child. Its text is the traceback there."""
