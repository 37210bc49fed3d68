#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""How much waits, and how long, for a template, a daemon, a logger or a log that has stopped."""
import contextlib
import errno
import os
import re
import select
import sys
import tempfile
import time

from fixture import KIB, LISTENER, MIB, Case, library, stopped
import wire
from zygoteload import EXIT, await_rest, memory_kb
from zygotetest import PATIENCE, PREFIX, Daemon, eventually, main

sys.path.insert(0, PREFIX + "/lib/python")
import zygote

CONFIG = library("lib").replace("pool-max = 1", "pool-max = 16")


class Stalls(Case):
    config = LISTENER + CONFIG + library("empty").replace("pool = 1", "pool = 0")

    @contextlib.contextmanager
    def lasting(self, seconds):
        began = time.monotonic()
        yield
        self.assertGreaterEqual(time.monotonic() - began, seconds)

    def test_wait_for_a_starting_daemon(self):
        absent = self.daemon.path("absent")
        with self.lasting(3):
            self.fails(125, "cannot connect", "run", "lib",
                       env=dict(self.daemon.env, ZYGOTE_SOCKET=absent))
        with self.lasting(3), self.assertRaisesRegex(zygote.DaemonError, "cannot connect"):
            zygote.run("lib", socket=absent)

    def test_wait_for_the_answer_to_a_join(self):
        with stopped(self.pid), self.lasting(30):
            self.fails(124, "the daemon does not answer: " + os.strerror(errno.ETIMEDOUT),
                       "service", "list", start_new_session=True)

    def test_time_of_a_metrics_connection(self):
        """To go on sending gains it nothing."""
        def is_closed():
            try:
                client.send(b"a")
                return select.select([client], [], [], 0.1)[0] and client.recv(1) == b""
            except (BrokenPipeError, ConnectionResetError):
                return True

        with self.lasting(5):
            client = self.connect_to_listener()
            client.sendall(b"GET /metrics HTTP/1.1\r\nA: ")
            eventually(is_closed, "the listener to hang up")

    def test_wait_for_an_embryo(self):
        client = self.connect()
        client.socket.settimeout(3 * PATIENCE)
        with stopped(self.ready("empty")), self.lasting(30):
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

    def log_to_a_pipe(self):
        path = self.enterContext(tempfile.TemporaryDirectory()) + "/pipe"
        os.mkfifo(path)
        pipe = self.enterContext(open(os.open(path, os.O_RDWR), "r+b", 0))
        self.daemon = self.enterContext(
            Daemon(CONFIG, under=["sh", "-c", 'exec "$@" 2>"$0" >&2', path]))
        return pipe

    def test_unread_lines_of_a_job(self):
        """The first job also fills the pipe. A line costs the logger a few bytes more."""
        def run(count):
            pid = self.zygote("spawn", "lib", *["x" * 999 + "\n"] * count).stdout.strip()
            self.zygote("wait", pid)
            await_rest(logger, 20)
            return pid

        def kept_of(pid, count):
            while True:
                kept = len(re.findall(rb"\[%b]: (?:lib)? x" % pid.encode(), log))
                dropped = re.findall(rb"\[%b][^\n]* (\d+) lines [^\n]*dropped: the log was full" %
                                     pid.encode(), log)
                # The NUL behind the last argument makes one more line.
                if kept + sum(map(int, dropped)) >= count:
                    return kept
                self.assertTrue(select.select([pipe], [], [], PATIENCE)[0], log[-200:])
                log.extend(pipe.read(1 << 16))
                while select.select([pipe], [], [], 0.05)[0]:
                    log.extend(pipe.read(1 << 16))

        pipe, log = self.log_to_a_pipe(), bytearray()
        logger = self.logger()
        large, small = [run(1100) for _ in range(9)], run(20)
        self.assertAlmostEqual(kept_of(large[1], 1100) * 1000, MIB, delta=40 * KIB)
        self.assertAlmostEqual(kept_of(small, 20) * 1000, 8 * KIB, delta=KIB)

    def test_unread_lines_of_all_jobs(self):
        """Nine jobs take the large shares, and 1,100 the small ones."""
        pipe = self.log_to_a_pipe()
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
