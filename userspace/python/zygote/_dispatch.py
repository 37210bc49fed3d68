# SPDX-License-Identifier: MIT
"""Running an Executor's calls: a queue, and one thread that serves it.

The thread and its connection exist only while there are calls, and for a moment after. Not being
a daemon thread, it makes the interpreter wait for open calls at its exit, and an executor that is
dropped leaves nothing behind.

Dispatcher's lock guards all of its fields. No future is completed under it, since callbacks may
submit. A Session belongs to the thread.
"""
from __future__ import annotations

import contextlib
import copy
import io
import os
import resource
import select
import socket
import threading
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from typing import Any

from ._child import CHANNEL, RESULT
from ._client import Client, Exit, Job, Path
from ._command import Command
from ._errors import CallPicklingError

Decoder = Callable[[bytes, Exit], "tuple[object, BaseException | None]"]

_LINGER = 0.05  # seconds; a caller that waits for each result should not pay for a thread each time
_MAX_BATCH = 64
_READ_SIZE = 1 << 18


class Call:
    """A future, with the job that is to complete it and the socket to that job."""

    channel: socket.socket

    def __init__(self, future: Future[Any], command: Command, request: list[bytes],
                 max_reply: int) -> None:
        self.future = future
        self.command = command
        self.unsent = deque(map(memoryview, request))
        self.reply = io.BytesIO()
        self.max_reply = max_reply

    def send(self) -> None:
        try:
            while self.unsent:
                sent = self.channel.sendmsg(self.unsent, (), socket.MSG_NOSIGNAL)
                while self.unsent and sent >= len(self.unsent[0]):
                    sent -= len(self.unsent.popleft())
                if sent:
                    self.unsent[0] = self.unsent[0][sent:]
        except BlockingIOError:
            pass
        except ConnectionError:
            self.unsent.clear()  # the job's end will tell why

    def receive(self) -> bool:
        """Take what has come. Whether more can."""
        try:
            while self.reply.write(self.channel.recv(_READ_SIZE)):
                if self.reply.tell() > self.max_reply:
                    break
        except BlockingIOError:
            return True
        except ConnectionError:
            pass
        return False

    def settle(self, result: object, error: BaseException | None) -> None:
        # Future logs what a callback raises, but lets SystemExit through.
        with contextlib.suppress(SystemExit):
            if error is None:
                self.future.set_result(result)
            else:
                self.future.set_exception(error)


def _fail(calls: Iterable[Call], error: BaseException) -> None:
    for call in calls:
        if call.future.running() or call.future.set_running_or_notify_cancel():
            call.settle(None, copy.copy(error))


class Session:
    """A connection, and the calls that have been sent over it."""

    def __init__(self, path: Path | None, bell: socket.socket, max_workers: int,
                 decode: Decoder) -> None:
        # A running call holds one descriptor, and one that is on its way up to five more.
        descriptors = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
        self._max_running = max(1, min(max_workers, descriptors // 2))
        self._max_starting = max(1, min(_MAX_BATCH, descriptors // 24))
        self._decode = decode
        self._starting: set[Job] = set()
        self._killed: set[Job] = set()
        self._channels: dict[int, Call] = {}
        self._poll = select.poll()
        self._poll.register(bell, select.POLLIN)
        self.calls: dict[Job, Call] = {}
        self.client = Client(path)
        self._poll.register(self.client.fd, self.client.events)

    def room(self) -> int:
        return min(self._max_running - len(self.calls), self._max_starting - len(self._starting))

    def start(self, call: Call) -> None:
        if not call.future.set_running_or_notify_cancel():
            return
        try:
            job = self._submit(call)
        except OSError as error:
            call.settle(None, error)
            return
        self.calls[job] = self._channels[call.channel.fileno()] = call
        self._starting.add(job)
        call.send()
        self._watch(call)

    def _submit(self, call: Call) -> Job:
        call.channel, theirs = socket.socketpair()
        try:
            with theirs, io.FileIO(os.devnull) as nothing:
                call.channel.setblocking(False)
                theirs.setblocking(True)  # whatever socket.setdefaulttimeout() says
                call.command.set_fd(0, nothing.fileno())
                call.command.set_fd(CHANNEL, theirs.fileno())
                return self.client.submit(call.command.handle)
        except BaseException:
            call.channel.close()
            raise

    def _watch(self, call: Call) -> None:
        self._poll.register(call.channel, select.POLLIN | (select.POLLOUT if call.unsent else 0))

    def _hang_up(self, call: Call) -> None:
        if self._channels.pop(call.channel.fileno(), None):
            self._poll.unregister(call.channel)
            call.channel.close()

    def kill(self) -> None:
        """Once each: the daemon answers every request, which would bring this round again."""
        for job in self.calls.keys() - self._killed:
            job.kill()
            self._killed.add(job)

    def complete(self, changed: list[Job]) -> None:
        for job in changed:
            self._starting.discard(job)
            if job.end is None:
                continue
            call = self.calls[job]
            if call.channel.fileno() >= 0:
                call.receive()
            self._hang_up(call)
            if call.reply.tell() > call.max_reply:
                call.settle(None, CallPicklingError(
                    RESULT, f"takes over {call.max_reply} bytes (max_result_size)"))
            elif isinstance(job.end, Exit):
                call.settle(*self._decode(call.reply.getvalue(), job.end))
            else:
                call.settle(None, job.end)
            del self.calls[job]

    def exchange(self, seconds: float | None) -> bool:
        """Move requests and replies. False if nothing at all happened in `seconds`."""
        ready = self._poll.poll(None if seconds is None else seconds * 1000)
        for fd, _ in ready:
            if call := self._channels.get(fd):
                call.send()
                if call.receive():
                    self._watch(call)
                else:
                    self._hang_up(call)
        return bool(ready)

    def close(self) -> None:
        self.client.close()
        for call in self.calls.values():
            call.channel.close()


class Dispatcher:
    def __init__(self, path: Path | None, max_workers: int, decode: Decoder) -> None:
        self._path, self._max_workers, self._decode = path, max_workers, decode
        self.closed = False
        self.forget()

    def forget(self) -> None:
        """Start afresh. In a forked copy, the thread is gone and its calls are the parent's."""
        self._lock = threading.RLock()  # a signal handler or a finalizer may shut down
        self._queue: deque[Call] = deque()
        self._thread: threading.Thread | None = None
        self._idle = threading.Event()
        self._idle.set()
        self._ringer: socket.socket | None = None
        self._rung = False
        self._killing = False

    def check_open(self) -> None:
        if self.closed:
            raise RuntimeError("cannot schedule new futures after shutdown")

    def add(self, call: Call) -> None:
        with self._lock:
            self.check_open()
            if not self._thread:
                self._begin()
            self._queue.append(call)
            self._ring()

    def close(self, cancel: bool, kill: bool) -> None:
        with self._lock:
            self.closed = True
            self._killing |= kill
            cancelled = self._take(len(self._queue) if cancel else 0)
            self._ring()
        for call in cancelled:
            call.future.cancel()
            call.future.set_running_or_notify_cancel()

    def join(self) -> None:
        """Not Thread.join(): in some versions, interrupting that marks the thread as ended."""
        if threading.current_thread() is not self._thread:
            self._idle.wait()

    def _begin(self) -> None:
        bell, ringer = socket.socketpair()
        bell.setblocking(False)
        thread = threading.Thread(target=self._serve, args=(bell, ringer), daemon=False,
                                  name="zygote.Executor")
        # It waits for the lock, and leaves at once unless it finds itself in self._thread.
        thread.start()
        self._idle.clear()
        self._ringer, self._rung, self._thread = ringer, False, thread

    def _ring(self) -> None:
        if self._ringer and not self._rung:
            self._ringer.send(b"!")
            self._rung = True

    def _take(self, count: int) -> list[Call]:
        with self._lock:
            return [self._queue.popleft() for _ in range(min(count, len(self._queue)))]

    def _serve(self, bell: socket.socket, ringer: socket.socket) -> None:
        with bell, ringer:
            while not self._retire(bell, ringer):
                session = None
                try:
                    session = Session(self._path, bell, self._max_workers, self._decode)
                    self._converse(session, bell)
                except BaseException as error:
                    waiting = self._take(len(self._queue))
                    sent = session.calls.values() if session else ()
                    _fail([call for call in sent if not call.future.done()] + waiting, error)
                finally:
                    if session:
                        session.close()

    def _retire(self, bell: socket.socket, ringer: socket.socket) -> bool:
        with self._lock:
            if self._thread is not threading.current_thread():
                return True
            if self._queue:
                return False
            self._thread = self._ringer = None
            bell.close()
            ringer.close()
            self._idle.set()
            return True

    def _converse(self, session: Session, bell: socket.socket) -> None:
        """Until there is nothing to do, or the daemon is lost."""
        used = False
        while True:
            changed = session.client.process()
            if session.client.loss:
                # Calls that came after an idle connection was lost are for the next daemon, as are
                # those submitted by someone who has just seen a future fail.
                waiting = self._take(len(self._queue) if session.calls or not used else 0)
                _fail(waiting, session.client.loss)
                session.complete(changed)
                return
            session.complete(changed)
            with self._lock:
                if self._rung:
                    bell.recv(16)
                    self._rung = False
                calls = self._take(session.room())
                closed, killing = self.closed, self._killing
            for call in calls:
                session.start(call)
            if killing:
                session.kill()
            used = True
            if calls or session.calls:
                session.exchange(0 if calls else None)
            elif closed or not session.exchange(_LINGER):
                return
