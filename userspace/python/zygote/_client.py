# SPDX-License-Identifier: MIT
"""A connection to the daemon, and its jobs. One thread at a time may use them.

Only libzygote's event-loop calls are used. All waiting is done by Python, where signal handlers
run and other threads go on.
"""
from __future__ import annotations

import errno
import os
import signal
import time
from collections.abc import Iterator
from ctypes import byref, c_void_p
from dataclasses import dataclass
from typing import Union

from . import _library
from ._errors import DaemonError, Error, NotFoundError, RefusedError
from ._library import blocking, c_string, quick, text

Path = Union[str, bytes, "os.PathLike[str]", "os.PathLike[bytes]"]

CONNECT_PATIENCE = 3.0  # seconds, as in libzygote


@dataclass(frozen=True)
class Usage:
    """What a job used. Times are in seconds, and `max_rss` is in bytes."""

    wall_time: float
    user_time: float
    system_time: float
    max_rss: int


@dataclass(frozen=True)
class Exit:
    pid: int
    returncode: int
    timed_out: bool
    limit: str | None
    cold_reason: str | None
    usage: Usage


def _error(failure: int, number: int, message: str | None, step: str | None = None) -> Error:
    kind = Error
    if failure == _library.FAILURE_REFUSED:
        kind = RefusedError
    elif failure == _library.FAILURE_NOT_FOUND or (step and number == errno.ENOENT):
        kind = NotFoundError
    error = kind(number, message)
    error.step = step
    return error


def check(result: int) -> int:
    if result < 0:
        raise _error(quick.zygote_failure(), -result, _library.last_message())
    return result


class Job:
    """Its `end` is None until it has exited or failed; the library's handle is freed then."""

    def __init__(self) -> None:
        self.handle = c_void_p()
        self.started = False
        self.end: Exit | Error | None = None

    def kill(self) -> None:
        """With its process group. A job that has not started fails with ECANCELED."""
        if self.end is None:
            quick.zygote_job_signal(self.handle, signal.SIGKILL, True)

    def update(self, loss: DaemonError | None) -> None:
        state = quick.zygote_job_state(self.handle)
        self.started = state != _library.JOB_PENDING
        if state == _library.JOB_EXITED:
            self.end = self._exit()
        elif state == _library.JOB_FAILED:
            self.end = self._failure(loss)

    def _exit(self) -> Exit:
        job = self.handle
        usage = Usage(quick.zygote_job_wall_ns(job) / 1e9, quick.zygote_job_user_ns(job) / 1e9,
                      quick.zygote_job_system_ns(job) / 1e9,
                      quick.zygote_job_max_rss_kb(job) * 1024)
        return Exit(quick.zygote_job_pid(job),
                    os.waitstatus_to_exitcode(quick.zygote_job_status(job)),
                    bool(quick.zygote_job_timed_out(job)), text(quick.zygote_job_limit(job)),
                    text(quick.zygote_job_cold_reason(job)), usage)

    def _failure(self, loss: DaemonError | None) -> Error:
        job = self.handle
        number, message = quick.zygote_job_errno(job), text(quick.zygote_job_message(job))
        if loss and loss.args == (number, message):
            return DaemonError(number, message)
        return _error(quick.zygote_job_failure(job), number, message,
                      text(quick.zygote_job_step(job)))


class Client:
    """Poll `fd` for `events` and call process(). Whoever makes one must close() it."""

    def __init__(self, socket: Path | None) -> None:
        self.loss: DaemonError | None = None
        self._jobs: dict[int | None, Job] = {}
        self._handle = c_void_p()
        self._owner = os.getpid()
        try:
            self._connect(None if socket is None else c_string(socket))
            self.fd = check(quick.zygote_fd(self._handle))
            self.events: int = quick.zygote_events(self._handle)
        except BaseException:
            self.close()
            raise

    def _connect(self, path: bytes | None) -> None:
        """The library's own wait for a late daemon cannot be interrupted."""
        deadline, pause = time.monotonic() + CONNECT_PATIENCE, 0.001
        while True:
            number = -blocking.zygote_connect(path, _library.CONNECT_NO_RETRY, byref(self._handle))
            if not number:
                return
            if number not in (errno.ENOENT, errno.ECONNREFUSED) or time.monotonic() > deadline:
                raise DaemonError(number, _library.last_message())
            time.sleep(pause)
            pause = min(2 * pause, 0.05)

    def submit(self, command: c_void_p) -> Job:
        """Queue a job. It leaves, with all others, at the next process()."""
        job = Job()
        result = quick.zygote_submit(self._handle, command, 0, byref(job.handle))
        if result < 0 and result != -errno.ENOMEM:
            raise DaemonError(-result, _library.last_message())
        check(result)
        self._jobs[job.handle.value] = job
        return job

    def process(self) -> list[Job]:
        """Send and receive what can be, and return the jobs that started or ended."""
        result = quick.zygote_process(self._handle)
        if result < 0:
            self.loss = DaemonError(-result, _library.last_message())
        return list(self._changed())

    def _changed(self) -> Iterator[Job]:
        while handle := quick.zygote_next_job(self._handle):
            job = self._jobs[handle]
            job.update(self.loss)
            if job.end is not None:
                del self._jobs[handle]
                quick.zygote_job_free(handle)
            yield job

    def close(self) -> None:
        """The daemon kills the open jobs, so a forked copy must leave the connection alone."""
        if os.getpid() != self._owner:
            return
        handle, self._handle = self._handle, c_void_p()
        quick.zygote_disconnect(handle)
        while self._jobs:
            quick.zygote_job_free(self._jobs.popitem()[0])
