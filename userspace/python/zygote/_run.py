# SPDX-License-Identifier: MIT
"""zygote.run(). Each has a connection of its own, so threads and forks share nothing."""
from __future__ import annotations

import contextlib
import io
import locale
import os
import select
import subprocess
import time
from collections.abc import Iterable
from subprocess import DEVNULL, PIPE, STDOUT
from typing import Any, Literal, Protocol, TypeVar, Union, overload

from . import _library
from ._client import Client, Exit, Job, Path, Usage
from ._command import Command, Environment, Option, settings_of
from ._errors import Error

_T = TypeVar("_T")

_READ_SIZE = 1 << 16  # what a pipe holds
_KILL_PATIENCE = 1.0  # seconds; a daemon that is stuck must not hold the caller
_LONGEST_POLL = 86400.0  # seconds; poll() takes milliseconds in an int


class _File(Protocol):
    def fileno(self) -> int: ...


Stream = Union[None, int, _File]
Buffer = Union[bytes, bytearray, memoryview]


class CompletedProcess(subprocess.CompletedProcess[_T]):
    """What run() returns. `args` begins with the template's name."""

    pid: int
    cold_reason: str | None
    limit: str | None
    usage: Usage

    @property
    def warm(self) -> bool:
        return self.cold_reason is None


class _Streams:
    """The job's standard streams, and this side of those that are pipes."""

    def __init__(self, data: Buffer) -> None:
        self._unsent = memoryview(data).cast("B")
        self._theirs: list[io.FileIO] = []
        self._captured: dict[int, io.BytesIO] = {}  # by the job's descriptor
        self.pipes: dict[int, tuple[io.FileIO, int]] = {}  # by ours; with the job's

    def attach(self, command: Command, streams: Iterable[Stream]) -> None:
        fds = [0, 1, 2]
        for target, stream in enumerate(streams):
            if stream is None:
                continue
            fds[target] = fds[1] if (target, stream) == (2, STDOUT) else self._fd(target, stream)
            command.set_fd(target, fds[target])

    def _fd(self, target: int, stream: int | _File) -> int:
        if stream == DEVNULL:
            self._theirs.append(io.FileIO(os.devnull, "r+"))
        elif stream == PIPE:
            self._theirs.append(self._pipe(target))
        else:
            return stream if isinstance(stream, int) else stream.fileno()
        return self._theirs[-1].fileno()

    def _pipe(self, target: int) -> io.FileIO:
        reader, writer = map(io.FileIO, os.pipe(), "rw")
        ours, theirs = (reader, writer) if target else (writer, reader)
        os.set_blocking(ours.fileno(), False)
        self.pipes[ours.fileno()] = ours, target
        if target:
            self._captured[target] = io.BytesIO()
        return theirs

    def handed_over(self) -> None:
        while self._theirs:
            self._theirs.pop().close()

    def move(self, fd: int) -> bool:
        """Read or write a pipe that is ready. Whether it stays open."""
        pipe, target = self.pipes[fd]
        try:
            if target:
                more = self._captured[target].write(os.read(fd, _READ_SIZE)) > 0
            else:
                self._unsent = self._unsent[os.write(fd, self._unsent):]
                more = len(self._unsent) > 0
        except BlockingIOError:
            return True
        except BrokenPipeError:
            more = False
        if not more:
            del self.pipes[fd]
            pipe.close()
        return more

    def output(self, target: int) -> bytes | None:
        return self._captured[target].getvalue() if target in self._captured else None

    def close(self) -> None:
        self.handed_over()
        while self.pipes:
            self.pipes.popitem()[1][0].close()


def _wait(client: Client, job: Job, streams: _Streams, deadline: float) -> Exit | None:
    """Until the job has exited and its pipes are closed; None if the deadline comes first."""
    poll = select.poll()
    poll.register(client.fd, client.events)
    for fd, (_, target) in streams.pipes.items():
        poll.register(fd, select.POLLIN if target else select.POLLOUT)
    while job.end is None or (streams.pipes and not isinstance(job.end, Error)):
        left = deadline - time.monotonic()
        for fd, _ in poll.poll(max(0, min(left, _LONGEST_POLL)) * 1000):
            if fd == client.fd:
                client.process()
                if job.end is not None:
                    poll.unregister(fd)
            elif not streams.move(fd):
                poll.unregister(fd)
        if left <= 0 and (job.end is None or streams.pipes):
            return None
    if isinstance(job.end, Error):
        raise job.end
    return job.end


def _execute(socket: Path | None, command: Command, streams: _Streams,
             timeout: float | None) -> Exit | None:
    with contextlib.closing(Client(socket)) as client:
        deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
        job = client.submit(command.handle)
        try:
            streams.handed_over()
            return _wait(client, job, streams, deadline)
        finally:
            # Disconnecting would kill it too, but the caller counts on its being gone.
            if job.end is None:
                job.kill()
                with contextlib.suppress(Error):
                    _wait(client, job, _Streams(b""), time.monotonic() + _KILL_PATIENCE)


def _choose_streams(has_input: bool, capture_output: bool, stdin: Stream, stdout: Stream,
                    stderr: Stream) -> tuple[Stream, Stream, Stream]:
    if has_input and stdin is not None:
        raise ValueError("give stdin or input, not both")
    if capture_output and (stdout is not None or stderr is not None):
        raise ValueError("give capture_output or stdout and stderr, not both")
    if capture_output:
        stdout = stderr = PIPE
    return PIPE if has_input else stdin, stdout, stderr


def _check_open(streams: Iterable[Stream]) -> None:
    """A closed descriptor must be noticed before a private one takes its number."""
    for stream in streams:
        if isinstance(stream, int) and stream >= 0:
            os.get_inheritable(stream)


def _encode(data: str | Buffer | None, encoding: str | None, errors: str | None) -> Buffer:
    if data is None:
        return b""
    if isinstance(data, str) and encoding:
        return data.encode(encoding, errors or "strict")
    if isinstance(data, str) or encoding:
        raise TypeError("input must be a str in text mode, and bytes otherwise")
    return data


def _decode(data: bytes | None, encoding: str | None, errors: str | None) -> str | bytes | None:
    if data is None or not encoding:
        return data
    return io.TextIOWrapper(io.BytesIO(data), encoding, errors).read()


@overload
def run(template: str, args: Iterable[Path] = ..., *, input: Buffer | None = ...,
        stdin: Stream = ..., stdout: Stream = ..., stderr: Stream = ...,
        capture_output: bool = ..., text: Literal[False] | None = ..., encoding: None = ...,
        errors: None = ..., cwd: Path | None = ..., env: Environment | None = ...,
        timeout: float | None = ..., check: bool = ..., pass_fds: Iterable[int] = ...,
        socket: Path | None = ..., **options: Option) -> CompletedProcess[bytes]: ...


@overload
def run(template: str, args: Iterable[Path] = ..., *, input: str | None = ...,
        stdin: Stream = ..., stdout: Stream = ..., stderr: Stream = ...,
        capture_output: bool = ..., text: Literal[True], encoding: str | None = ...,
        errors: str | None = ..., cwd: Path | None = ..., env: Environment | None = ...,
        timeout: float | None = ..., check: bool = ..., pass_fds: Iterable[int] = ...,
        socket: Path | None = ..., **options: Option) -> CompletedProcess[str]: ...


@overload
def run(template: str, args: Iterable[Path] = ..., *, input: str | Buffer | None = ...,
        stdin: Stream = ..., stdout: Stream = ..., stderr: Stream = ...,
        capture_output: bool = ..., text: bool | None = ..., encoding: str | None = ...,
        errors: str | None = ..., cwd: Path | None = ..., env: Environment | None = ...,
        timeout: float | None = ..., check: bool = ..., pass_fds: Iterable[int] = ...,
        socket: Path | None = ..., **options: Option) -> CompletedProcess[Any]: ...


def run(template: str, args: Iterable[Path] = (), *, input: str | Buffer | None = None,
        stdin: Stream = None, stdout: Stream = None, stderr: Stream = None,
        capture_output: bool = False, text: bool | None = None, encoding: str | None = None,
        errors: str | None = None, cwd: Path | None = None, env: Environment | None = None,
        timeout: float | None = None, check: bool = False, pass_fds: Iterable[int] = (),
        socket: Path | None = None, **options: Option) -> CompletedProcess[Any]:
    """Run a job of `template`, as subprocess.run() would run its program with `args`.

    `socket` is the daemon's, and `options` are those of `zygote run`: user, rlimit, nice...
    """
    if isinstance(args, (str, bytes, os.PathLike)):
        raise TypeError("args must be a sequence of arguments, not a single one")
    if text or errors:
        encoding = encoding or locale.getpreferredencoding(False)
    wanted = _choose_streams(input is not None, capture_output, stdin, stdout, stderr)
    argv = [template, *args]

    command = Command(template, argv[1:], env, settings_of(options))
    pass_fds = list(pass_fds)
    _check_open([*pass_fds, *wanted])
    for fd in pass_fds:
        command.set_fd(fd, fd)
    if cwd is None:
        command.inherit(_library.INHERIT_DIRECTORY)
    else:
        command.set("chdir", cwd)
    with contextlib.closing(_Streams(_encode(input, encoding, errors))) as streams:
        streams.attach(command, wanted)
        end = _execute(socket, command, streams, timeout)

    output = streams.output(1), streams.output(2)
    if end is None or end.timed_out:
        limit = end.usage.wall_time if end else timeout or 0
        raise subprocess.TimeoutExpired(argv, limit, *output)
    result: CompletedProcess[Any] = CompletedProcess(
        argv, end.returncode, *(_decode(data, encoding, errors) for data in output))
    result.pid, result.cold_reason, result.usage = end.pid, end.cold_reason, end.usage
    result.limit = end.limit
    if check:
        result.check_returncode()
    return result
