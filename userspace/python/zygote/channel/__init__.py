# SPDX-License-Identifier: MIT
"""Calls between processes, through zygote.ko. See Documentation/python-channel.rst."""
from . import registry
from ._buffers import Buffer, Range
from ._errors import DeadError, RemoteError, TimedOut
from ._handles import PING, Handle, Watch
from ._looper import Looper, Source
from ._process import adopt, dispatch, fileno, join, serve, set_pool_limit, start_pool
from ._serving import Call, new_object
from ._values import I32, I64, U32, U64, Fd

__all__ = [
    "new_object", "Call", "Handle", "Watch", "PING", "registry",
    "I32", "U32", "I64", "U64", "Fd", "Buffer", "Range",
    "join", "adopt", "start_pool", "set_pool_limit", "serve", "fileno", "dispatch",
    "Looper", "Source",
    "RemoteError", "DeadError", "TimedOut",
]

for _name in __all__:
    if getattr(globals()[_name], "__module__", "").startswith(__name__ + "._"):
        globals()[_name].__module__ = __name__
