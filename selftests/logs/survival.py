#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Jobs go on, whatever happens to the daemon, the logger or the log."""
import os
import select
import shutil
import signal
import socket
import tempfile

from fixture import MUCH, Case, is_alive
from zygotetest import PATIENCE, PREFIX, eventually, main


class Processes(Case):
    def check_outlives_daemon(self, number, has_spoken):
        self.use()
        wait, go = self.gate()
        pid = self.spawn(f"echo before; {wait}; {MUCH}; printf after")
        if has_spoken:
            self.await_log(f"sh[{pid}]: before\n")
        logger = eventually(self.daemon.logger)
        self.daemon.process.send_signal(number)
        self.daemon.process.wait()
        go()
        eventually(lambda: not is_alive(logger), "the logger's end")
        self.assertEqual(self.lines_of(pid), ["before", "after"])

    def test_job_outlives_a_stopped_daemon(self):
        self.check_outlives_daemon(signal.SIGTERM, False)

    def test_job_outlives_a_killed_daemon(self):
        self.check_outlives_daemon(signal.SIGKILL, True)

    def test_job_outlives_killed_loggers(self):
        self.use()
        wait, go = self.gate()
        pid = self.spawn(f"echo 0; {wait}; {MUCH}; echo 1; {wait}; echo 2; kill -SEGV $$")
        for step in range(2):
            self.await_log(f"sh[{pid}]: {step}\n")
            logger = self.daemon.logger()
            os.kill(logger, signal.SIGKILL)
            eventually(lambda: not is_alive(logger))
            go()
        self.await_log(f"sh[{pid}]: 2\nzygoted: job sh[{pid}] of template 'sh' crashed")
        self.assertEqual(self.daemon.log().count("logger ended: it was killed by signal 9"), 2)

    def test_stopped_logger_stalls_no_spawn(self):
        self.use()
        self.settle()
        logger = self.daemon.logger()
        os.kill(logger, signal.SIGSTOP)
        try:
            pids = self.spawn_many("echo hi", 70)
        finally:
            os.kill(logger, signal.SIGCONT)
        eventually(lambda: all(self.lines_of(pid) == ["hi"] for pid in pids), "all lines")

    def test_missing_logger_is_named(self):
        prefix = self.enterContext(tempfile.TemporaryDirectory(dir=PREFIX))
        os.makedirs(prefix + "/libexec/zygote")
        os.mkdir(prefix + "/bin")
        os.symlink(PREFIX + "/lib", prefix + "/lib")

        def install(name):
            os.symlink(f"{PREFIX}/libexec/zygote/{name}", f"{prefix}/libexec/zygote/{name}")
        for name in set(os.listdir(PREFIX + "/libexec/zygote")) - {"zygote-log"}:
            install(name)
        self.use(program=shutil.copy(PREFIX + "/bin/zygoted", prefix + "/bin"))
        wait, _ = self.gate()
        pid = self.spawn(f"echo kept; {wait}")
        self.await_log("zygote-log: No such file or directory")
        eventually(lambda: b"the logger does not start" in
                   self.daemon.zygote("spawn", "sh", "-c", ":").stderr, "a refusal")
        install("zygote-log")
        self.await_log(f"sh[{pid}]: kept\n")

    def test_leftovers_cannot_use_up_the_loggers_descriptors(self):
        self.use(max_files=64)
        wait, go = self.gate()
        self.addCleanup(go, 60)
        pids = self.spawn_many(f"{wait} &", 60)
        self.settle()
        self.await_log(f"job sh[{pids[0]}]: what it left running loses its output")

    def test_spares_yield_to_jobs_when_descriptors_are_scarce(self):
        self.use(max_files=128)
        wait, go = self.gate()
        pids = self.spawn_many(f"{wait}; echo hi", 56)
        self.await_log("descriptors are scarce: jobs past 32 ")
        go(len(pids))
        eventually(lambda: all(self.lines_of(pid) == ["hi"] for pid in pids), "all lines")


class UnreadPipe(Case):
    def make_ends(self):
        return os.pipe()

    def setUp(self):
        self.reader, writer = self.make_ends()
        self.addCleanup(os.close, self.reader)
        self.use(output=writer)
        os.close(writer)
        self.log = ""

    def read_until(self, condition):
        while not condition():
            self.assertTrue(select.select([self.reader], [], [], PATIENCE)[0], self.log[-999:])
            data = os.read(self.reader, 1 << 16)
            if not data:
                return False
            self.log += data.decode()
        return True

    def test_nobody_waits_and_only_the_flood_loses_lines(self):
        flood = self.finish(f"yes {'x' * 999} | head -n 3000")
        quiet = self.finish("seq 3")
        self.daemon.zygote("run", "--tag", "own", "sh", "-c", "kill -SEGV $$")
        self.assertTrue(self.read_until(lambda: self.log.count(f"sh[{flood}]: x") + self.dropped(
            self.log, flood, "the log was full") == 3000))
        self.assertIn("lines are dropped", self.log)
        self.assertIn("zygoted: job own[", self.log)
        self.assertLess(self.log.index(f"sh[{quiet}]: 3\n"), self.log.rindex(f"sh[{flood}]: x"))

    def test_log_ends_with_the_daemon_when_no_job_is_left(self):
        pid = self.finish("echo hi")
        self.daemon.process.terminate()
        self.assertFalse(self.read_until(lambda: False))
        self.assertIn(f"sh[{pid}]: hi\n", self.log)


class UnreadSocket(UnreadPipe):
    def make_ends(self):
        return [end.detach() for end in socket.socketpair()]


class LostLog(Case):
    def test_logger_gives_up_on_a_log_that_is_never_read(self):
        reader, writer = os.pipe()
        self.addCleanup(os.close, reader)
        self.use(output=writer)
        os.close(writer)
        self.finish("seq 9000")
        logger = eventually(self.daemon.logger)
        self.daemon.process.terminate()
        eventually(lambda: not is_alive(logger), "the logger's end")

    def test_closed_log_kills_nobody(self):
        reader, writer = os.pipe()
        self.use(output=writer)
        os.close(writer)
        os.close(reader)
        self.finish("seq 50000")
        logger = self.daemon.logger()
        self.finish("seq 50000")
        self.assertTrue(is_alive(logger))

    def test_terminal_that_nobody_reads_stalls_nobody(self):
        outer, inner = os.openpty()
        self.addCleanup(os.close, outer)
        self.use(output=inner)
        os.close(inner)
        self.finish(f"yes {'x' * 999} | head -n 1000")
        self.assertEqual(self.daemon.zygote("run", "sh", "-c", "kill -SEGV $$").returncode, -11)
        self.finish(MUCH)


main()
