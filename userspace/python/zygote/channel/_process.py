# SPDX-License-Identifier: MIT
"""What a process has once: its endpoint, its pool, and what C may call back for."""
from __future__ import annotations

import atexit
import errno
import os
import select
import threading
from ctypes import byref, c_void_p
from typing import TYPE_CHECKING

from .._errors import DaemonError
from .._library import last_message
from ._callbacks import calling_back
from ._errors import check
from ._native import blocking, libc, quick, unsigned

if TYPE_CHECKING:
    from ._handles import CallFuture, Watch
    from ._serving import Served

MAX_THREADS = 1024


class State:
    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.lock = threading.RLock()
        self.objects: dict[int, Served] = {}
        self.watches: dict[int, Watch] = {}
        self.futures: dict[int, CallFuture] = {}
        self.has_pool = True  # or will, when it needs one
        self.exiting = False
        self._exit_is_prepared = False

    def expect_callbacks(self) -> None:
        # Not at import: a job does not run the exit handlers of its template's preload.
        if not self._exit_is_prepared:
            self._exit_is_prepared = True
            atexit.register(_park_pool)


state = State()


def join(buffer_size: int = 0) -> None:
    """Join the bus now, unless the process has."""
    result = blocking.zygote_channel_join(unsigned(buffer_size, 32, "a buffer's size"))
    if result == -errno.ENOENT:
        raise DaemonError(errno.ENOENT, last_message())
    check(result)


def adopt(fd: int, buffer_size: int = 0) -> None:
    """Instead of joining, attach an invited endpoint. On success the library owns `fd`."""
    check(blocking.zygote_channel_adopt(unsigned(fd, 31, "a descriptor"),
                                        unsigned(buffer_size, 32, "a buffer's size")))


def start_pool(threads: int) -> None:
    """Have at least so many of the pool's threads running."""
    join()
    check(blocking.zygote_pool_start(unsigned(threads, 32, "the number of threads")))
    state.has_pool |= threads > 0


def set_pool_limit(threads: int) -> None:
    """With 0, set before the pool has started, there is none."""
    check(quick.zygote_pool_set_limit(unsigned(threads, 32, "the number of threads")))
    state.has_pool = threads > 0


def fileno() -> int:
    """A descriptor, the library's, that is readable when there is something to dispatch()."""
    join()
    return check(blocking.zygote_channel_fd())


def dispatch() -> int:
    """Handle up to 64 messages without waiting for any, and return how many."""
    return check(calling_back(blocking.zygote_channel_dispatch))


def serve() -> None:
    """Serve on this thread, and return once the bus is gone."""
    # Not zygote_channel_serve(), which no signal ends.
    poller = select.poll()
    poller.register(fileno(), select.POLLIN)
    while (result := calling_back(blocking.zygote_channel_dispatch)) != -errno.ESHUTDOWN:
        check(result)
        poller.poll()


def _count_threads() -> int:
    try:
        return len(os.listdir("/proc/self/task"))
    except OSError:
        return MAX_THREADS


def _park_pool() -> None:
    """A thread that entered Python after the interpreter's end would crash the process.

    The pool cannot be stopped. So each of its threads is sent a call whose handler is pause(),
    which never returns there, since they block signals.
    """
    again, state.exiting = state.exiting, True
    if again or not (state.objects or state.watches or state.futures):
        return
    quick.zygote_pool_set_limit(0)
    handle = c_void_p()
    if blocking.zygote_object_new(libc.pause, None, None, None, 0, byref(handle)) == 0:
        for _ in range(_count_threads()):
            blocking.zygote_handle_call_async(handle, 0, None, 0, libc.pause, None, None)


os.register_at_fork(after_in_child=state.reset)
