#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Each allocation of the daemon's fails in turn, alone and with all that follow it."""
import contextlib
import errno
import itertools
import json
import mmap
import resource
import tempfile

import fixture
import wire
from zygotecase import HERE
from zygoteload import EXIT, LIST, STATUS, Case, android_spawn, await_rest, memory_kb
from zygotetest import IN_GUEST, Daemon, main

ALL = 1 << 60
OUT = "out of memory|Cannot allocate memory"
IDLE = "[template idle]\nprogram = true\nlazy = yes\nenv = A=1\nmatch-env = B, C\n"


class Memory(Case):
    @classmethod
    def setUpClass(cls):
        file = cls.enterClassContext(tempfile.NamedTemporaryFile())
        file.truncate(32)
        cls.plan = memoryview(mmap.mmap(file.fileno(), 32)).cast("q")
        cls.daemon = cls.enterClassContext(Daemon(IDLE + fixture.config(), under=[
            "env", f"LD_PRELOAD={HERE}/scarce.so", f"SCARCE_FILE={file.name}"]))

    def setUp(self):
        self.start_logger()
        self.before = self.settle()

    def tearDown(self):
        self.doCleanups()
        self.zygote("run", "lib")
        self.settle()
        self.await_descriptors(self.before)

    @contextlib.contextmanager
    def failing(self, to_pass, to_fail, only_realloc=False):
        self.plan[0], self.plan[2], self.plan[3] = to_pass, 0, only_realloc
        self.plan[1] = to_fail
        try:
            yield
        finally:
            self.plan[1] = 0

    def check_each_allocation(self, attempt):
        """attempt() connects, and gives whether it worked, having checked the outcome."""
        for to_fail in 1, ALL:
            outcomes = []
            for to_pass in itertools.count(0, 7 if IN_GUEST else 1):
                with self.subTest(to_pass=to_pass, to_fail=to_fail):
                    with self.failing(to_pass, to_fail):
                        outcomes.append(attempt())
                self.doCleanups()
                if not self.plan[2]:
                    break
            self.assertIn(False, outcomes)
            self.assertTrue(outcomes[-1])

    def worked(self, reply, kind):
        self.assertIsNotNone(reply, "the daemon hung up without a word")
        if reply.type != kind:
            self.assertRegex(reply.text, OUT)
        return reply.type == kind

    def test_spawn(self):
        def attempt():
            client = self.connect()
            return (self.worked(client.ask(EXIT), wire.STARTED) and
                    self.worked(client.receive(), wire.EXITED))

        self.check_each_allocation(attempt)

    def test_android_spawn(self):
        self.check_each_allocation(
            lambda: (android_spawn(self.connect(android=True), "exit_with", "0") or -1) > 0)

    def test_status_is_whole_or_refused(self):
        def shape(value):
            if isinstance(value, dict):
                return {key: shape(each) for key, each in value.items()}
            return [shape(each) for each in value] if isinstance(value, list) else type(value)

        def attempt():
            reply = self.connect().ask(STATUS)
            if self.worked(reply, wire.DONE):
                self.assertEqual(shape(json.loads(reply.text)), whole)
            return reply.type == wire.DONE

        whole = shape(self.daemon.status())
        self.check_each_allocation(attempt)

    def test_reload(self):
        self.check_each_allocation(
            lambda: self.worked(self.connect().ask(wire.frame(wire.RELOAD, b"idle\0")), wire.DONE))
        self.zygote("run", "idle")
        self.zygote("stop", "idle")
        self.zygote("reload", "idle")

    def test_without_any_it_says_so_and_sleeps(self):
        with self.failing(0, ALL):
            self.fails(125, "the daemon is out of memory", "run", "lib")
            await_rest(self.pid)

    def test_connection_that_the_loop_has_no_memory_to_watch_is_served(self):
        """On epoll, its table by descriptor cannot grow."""
        with self.failing(0, ALL, only_realloc=True):
            clients = [self.connect() for _ in range(100)]
            await_rest(self.pid, 200)
        self.assertEqual({client.ask(LIST).type for client in clients}, {wire.DONE})
        await_rest(self.pid)

    def test_request_too_large_for_its_address_space_costs_no_connection(self):
        client = self.connect()
        header, body = wire.spilled(wire.spawn("lib", "exit_with", "0", "x" * (6 << 20)))
        with body:
            for room in 2, 8:
                with self.limited(resource.RLIMIT_AS,
                                  (memory_kb(self.pid, "VmSize") << 10) + (room << 20)):
                    client.send(header, [body.fileno()])
                    reply = client.receive()
                    self.assertEqual(reply[:2], (wire.FAILED, errno.ENOMEM), reply)
                    self.check_runs(client)
            client.send(header, [body.fileno()])
        self.assertEqual(client.receive().type, wire.STARTED)


main()
