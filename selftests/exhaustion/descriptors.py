#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""A daemon that is out of descriptors says so, sleeps, and recovers."""
import errno
import itertools
import resource

import fixture
import wire
from zygotecase import HERE
from zygoteload import EXIT, LIST, WAIT, Case, android_spawn, await_rest, descriptors
from zygotetest import IN_GUEST, Daemon, eventually, main

OUT = "out of descriptors"


class Descriptors(Case):
    @classmethod
    def setUpClass(cls):
        """Each case has a daemon of its own, whose spare descriptor has a low number."""

    def setUp(self):
        self.daemon = self.enterClassContext(Daemon(fixture.config()))
        self.start_logger()
        self.before = self.settle()
        self.client = self.connect()
        self.client.ask(LIST)
        self.settle()

    def tearDown(self):
        self.check_runs(self.client)
        self.zygote("run", "lib")
        self.doCleanups()
        self.await_descriptors(self.before)

    def leaving(self, count):
        """Let it open only so many more."""
        used = descriptors(self.pid)
        free = (fd for fd in itertools.count() if fd not in used)
        return self.limited(resource.RLIMIT_NOFILE, next(itertools.islice(free, count, None)))

    def test_new_clients_are_told_and_old_ones_are_served(self):
        with self.leaving(0):
            for _ in range(3):
                self.fails(125, "the daemon is out of descriptors; raise its limit", "run", "lib")
                self.assertIsNone(android_spawn(self.connect(android=True), "exit_with", "0"))
            self.assertEqual(self.client.ask(LIST).type, wire.DONE)
            await_rest(self.pid)
        self.assertIn("cannot take a connection: cannot look at the process that connected: "
                      "the daemon is " + OUT, self.daemon.log())
        self.assertGreater(android_spawn(self.connect(android=True), "exit_with", "0"), 0)

    def test_silent_clients_that_take_the_last_keep_nobody_waiting(self):
        with self.leaving(20):
            silent = [self.connect() for _ in range(100)]
            self.check_failed(silent[-1].receive(), errno.EMFILE, OUT)
            self.fails(125, OUT, "status")
            await_rest(self.pid)
            for client in silent:
                client.close()
            eventually(lambda: self.daemon.zygote("run", "lib").returncode == 0, "a job to run")

    def test_with_not_even_the_spare_a_client_waits(self):
        with self.limited(resource.RLIMIT_NOFILE, 3):
            # On io_uring, an accept that is under way has the old limit.
            waiting = [self.connect() for _ in range(3)][-1]
            waiting.send(LIST)
            await_rest(self.pid, 40)
        self.assertEqual(waiting.receive().type, wire.DONE)

    def test_running_jobs_take_the_last_and_go_on(self):
        holder = self.connect()
        holder.ask(LIST)
        with self.leaving(6):
            replies = [holder.ask(WAIT) for _ in range(12)]
            self.assertEqual(replies[0].type, wire.STARTED)
            self.check_failed(replies[-1], errno.EMFILE, OUT)
            # Long enough for a refill to be tried twice, if it did not back off.
            await_rest(self.pid, 0, 0.3)
            running = [reply for reply in replies if reply.type == wire.STARTED]
            self.assertEqual(self.client.ask(LIST).text.count('"pid"'), len(running))
            holder.close()
            eventually(lambda: self.client.ask(EXIT).type == wire.STARTED, "a job to run")
            self.assertEqual(self.client.receive().type, wire.EXITED)

    def check_at_each_step(self, *args):
        """With ever more to spare, the command names the cause until it works."""
        for count in range(0, 40, 3 if IN_GUEST else 1):
            await_rest(self.pid, seconds=0.01)
            with self.leaving(count):
                result = self.daemon.zygote(*args, text=True)
            if result.returncode == 0:
                return self.assertGreater(count, 0)
            self.assertRegex(result.stderr, OUT + "|Too many open files", count)
            self.assertEqual(result.returncode, 125, result.stderr)
            self.check_runs(self.client)
        self.fail(result.stderr)

    def test_run(self):
        self.check_at_each_step("run", "lib")

    def test_start(self):
        self.addCleanup(self.zygote, "stop", "new")
        self.check_at_each_step("start", "new", "--library", HERE + "/probe.so", "--pool=0")

    def test_reload(self):
        self.check_at_each_step("reload")


main()
