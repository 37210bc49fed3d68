#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""The daemon's own lines, when the log has no room. The collection `logs` has the jobs'."""
import contextlib
import os
import re
import resource
import tempfile
import time

import fixture
from zygoteload import Case, await_rest
from zygotetest import Daemon, eventually, main

COUNT = 30
READ = 64 << 10
LINE = "closing the connection"


class Log(Case):
    @classmethod
    def setUpClass(cls):
        pass

    def use(self, log=None):
        under = ["sh", "-c", 'exec "$@" 2>"$0" >&2', log] if log else ()
        self.daemon = self.enterContext(Daemon(fixture.config(), under=under))
        self.settle()

    def cause_lines(self, count):
        for _ in range(count):
            client = self.connect()
            self.assertIn("malformed", client.ask(b"x").text)
            client.close()

    def check_unmoved(self):
        self.cause_lines(COUNT)
        self.zygote("run", "lib")
        await_rest(self.pid)

    def check_accounted_for(self, log):
        """After one more line, which had room."""
        lost = re.findall(r"^zygoted: the log was full; (\d+) lines are lost$", log, re.M)
        self.assertEqual(len(lost), 1, log)
        self.assertEqual(int(lost[0]) + log.count(LINE), COUNT + 1, log)
        self.assertIn(LINE, log.splitlines()[-1])

    def test_file_at_its_limit(self):
        self.use()
        with self.limited(resource.RLIMIT_FSIZE, os.path.getsize(self.daemon.path("log")) + 50):
            self.check_unmoved()
        self.cause_lines(1)
        self.check_accounted_for(self.daemon.log())

    def test_full_device(self):
        self.use("/dev/full")
        self.check_unmoved()
        pid = self.zygote("spawn", "lib", *["line\n"] * 20000).stdout.strip()
        self.zygote("wait", pid)
        with open(f"/proc/{self.pid}/task/{self.pid}/children") as file:
            for child in file.read().split():
                with contextlib.suppress(FileNotFoundError, ProcessLookupError):
                    await_rest(child, seconds=0.05)

    def test_pipe_that_nobody_reads(self):
        path = self.enterContext(tempfile.TemporaryDirectory()) + "/pipe"
        os.mkfifo(path)
        pipe = self.enterContext(open(os.open(path, os.O_RDWR | os.O_NONBLOCK), "r+b", 0))
        self.use(path)
        while pipe.write(b"\n" * 4096) or pipe.write(b"\n"):
            pass
        self.check_unmoved()
        pipe.read()
        self.cause_lines(1)
        self.check_accounted_for(eventually(pipe.read).decode())

    def bytes_read(self):
        with open(f"/proc/{self.pid}/io") as file:
            return int(file.readline().split()[1])

    def flood(self, line):
        self.use()
        self.zygote("start", "loud", f"--set=command=yes '{line}'", "--set=lazy=yes")
        self.begin("run", "loud")

    def check_is_held_back(self):
        """Load can only lower the rate."""
        began, before = time.monotonic(), self.bytes_read()
        eventually(lambda: self.bytes_read() > before + 8 * READ, "more output")
        self.assertLess(self.bytes_read() - before, ((time.monotonic() - began) / 0.05 + 3) * READ)
        self.zygote("stop", "loud")

    def test_template_that_prints_without_end(self):
        self.flood("word " * 100)
        eventually(lambda: "further output is not logged" in self.daemon.log(), "the log's limit")
        self.assertEqual(self.daemon.log().count("template 'loud': word"), 1000)
        self.check_is_held_back()


main()
