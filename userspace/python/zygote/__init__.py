# SPDX-License-Identifier: MIT
"""Run programs and Python calls in fresh children of Zygote's preloaded templates."""
from subprocess import DEVNULL, PIPE, STDOUT, CalledProcessError, TimeoutExpired

from ._client import Usage
from ._errors import (CallCrashed, CallError, CallExited, CallPicklingError, CallTimedOut,
                      DaemonError, Error, NotFoundError, RefusedError, RemoteTraceback,
                      VersionMismatch)
from ._executor import Executor
from ._run import CompletedProcess, run
from ._start import start

__all__ = [
    "start", "run", "CompletedProcess", "Usage", "Executor",
    "DEVNULL", "PIPE", "STDOUT", "CalledProcessError", "TimeoutExpired",
    "Error", "DaemonError", "NotFoundError", "RefusedError",
    "CallError", "CallCrashed", "CallExited", "CallPicklingError", "CallTimedOut",
    "VersionMismatch", "RemoteTraceback",
]

# Tracebacks and pickles are to hold the public names, which alone are stable.
for _name in __all__:
    if getattr(globals()[_name], "__module__", "").startswith(__name__ + "._"):
        globals()[_name].__module__ = __name__
