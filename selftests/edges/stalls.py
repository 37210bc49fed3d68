#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""How much waits for a template, a logger or a log that has stopped."""
import contextlib
import errno
import os
import select
import signal
import tempfile

from fixture import MIB, Case, library
import wire
from zygotecase import process_status
from zygoteload import EXIT, await_rest, memory_kb
from zygotetest import PATIENCE, Daemon, eventually, main

CONFIG = library("lib").replace("pool-max = 1", "pool-max = 16")


@contextlib.contextmanager
def stopped(pid):
    pidfd = os.pidfd_open(pid)
    signal.pidfd_send_signal(pidfd, signal.SIGSTOP)
    try:
        yield
    finally:
        with contextlib.suppress(ProcessLookupError):
            signal.pidfd_send_signal(pidfd, signal.SIGCONT)
        os.close(pidfd)


class Stalls(Case):
    config = CONFIG + library("empty").replace("pool = 1", "pool = 0")

    def logger(self):
        def find():
            with open(f"/proc/{self.pid}/task/{self.pid}/children") as file:
                children = file.read().split()
            for child in children:
                with contextlib.suppress(OSError):
                    if process_status(child)["Name"] == "zygote-log":
                        return int(child)

        self.zygote("wait", self.zygote("spawn", "lib").stdout.strip())
        return eventually(find, "the logger")

    def test_wait_for_an_embryo(self):
        client = self.connect()
        client.socket.settimeout(3 * PATIENCE)
        with stopped(self.ready("empty")):
            self.check_failed(client.ask(wire.spawn("empty", "exit_with", "0")), errno.ETIMEDOUT,
                              "the template made no copy in time")
        self.check_runs(client, wire.spawn("empty", "exit_with", "0"))

    def test_jobs_that_the_logger_is_behind(self):
        """Its socket takes some more."""
        client, request = self.connect(), wire.spawn("lib", "exit_with", "0", flags=wire.DETACH)
        replies = []
        with stopped(self.logger()):
            while len(replies) < 8192 and all(each.type == wire.STARTED for each in replies[-64:]):
                client.send(request * 64)
                replies += client.outcomes(64)
            self.check_runs(client, EXIT)
        self.assertEqual({reply.type for reply in replies[:4096]}, {wire.STARTED})
        self.check_failed(replies[-1], errno.EAGAIN, "jobs behind; is it stopped?")
        eventually(lambda: client.ask(request).type == wire.STARTED, "the logger to catch up")

    def test_unread_lines_of_all_jobs(self):
        """Nine jobs take the large shares, and 1,100 the small ones."""
        path = self.enterContext(tempfile.TemporaryDirectory()) + "/pipe"
        os.mkfifo(path)
        pipe = self.enterContext(open(os.open(path, os.O_RDWR), "r+b", 0))
        self.daemon = self.enterContext(
            Daemon(CONFIG, under=["sh", "-c", 'exec "$@" 2>"$0" >&2', path]))
        logger, client, line = self.logger(), self.connect(), "x" * 999 + "\n"
        for _ in range(9):
            self.zygote("wait", self.zygote("spawn", "lib", *[line] * 1100).stdout.strip())
        request = wire.spawn("lib", "zygote_main", *[line] * 10, flags=wire.DETACH)
        self.assertEqual({client.ask(request).type for _ in range(1100)}, {wire.STARTED})
        await_rest(logger, 20)
        self.assertLess(memory_kb(logger, "RssAnon") << 10, 20 * MIB)
        log = bytearray()
        while len(log) < 14 * MIB or b" lines of jobs are lost" not in log:
            self.assertTrue(select.select([pipe], [], [], PATIENCE)[0], log[-200:])
            log += pipe.read(1 << 16)


main()
