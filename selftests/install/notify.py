#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""What the daemon tells init, here a socket of the test's."""
import contextlib
import resource
import signal
import socket
import subprocess
import sys
import time
import unittest

sys.path.insert(0, sys.path[0] + "/../lib")
from zygotetest import PATIENCE, ZYGOTE, Daemon, main

ALIVE = "WATCHDOG=1"
PERIOD_US = 40000


class Notify(unittest.TestCase):
    def prepare(self, config="", settings=f"WATCHDOG_USEC={PERIOD_US} WATCHDOG_PID=$$"):
        self.daemon = Daemon(config)
        self.addCleanup(self.daemon.stop)
        self.address = self.daemon.path("init")
        self.daemon.under = ["sh", "-c", f'NOTIFY_SOCKET=$0 {settings} exec "$@"', self.address]
        self.init = self.enterContext(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
        self.init.bind(self.address)
        self.init.settimeout(PATIENCE)

    def start(self, *arguments, **options):
        self.prepare(*arguments, **options)
        self.daemon.start()
        self.assertRegex(self.news(), "^READY=1\nSTATUS=.")

    def receive(self):
        return self.init.recv(1024).decode()

    def news(self):
        deadline = time.monotonic() + PATIENCE
        while (message := self.receive()) == ALIVE:
            self.assertLess(time.monotonic(), deadline, "nothing but signs of life")
        return message

    def queued(self):
        messages = []
        self.init.setblocking(False)
        with contextlib.suppress(BlockingIOError):
            while True:
                messages.append(self.receive())
        self.init.settimeout(PATIENCE)
        return messages

    def assert_is_fed(self):
        self.queued()
        self.assertEqual([self.receive() for _ in range(12)], [ALIVE] * 12)

    def test_an_idle_daemon_feeds_the_watchdog(self):
        self.start()
        self.assert_is_fed()

    def test_so_does_one_that_is_out_of_descriptors(self):
        self.start(settings=f"WATCHDOG_USEC={PERIOD_US}")
        pid = self.daemon.process.pid
        _, hard = before = resource.prlimit(pid, resource.RLIMIT_NOFILE)
        self.addCleanup(resource.prlimit, pid, resource.RLIMIT_NOFILE, before)
        resource.prlimit(pid, resource.RLIMIT_NOFILE, (3, hard))
        self.assert_is_fed()

    def test_a_watchdog_that_is_anothers_or_malformed_is_not_fed(self):
        for settings, is_logged in (("", False), ("WATCHDOG_USEC=40000 WATCHDOG_PID=1", False),
                                    ("WATCHDOG_USEC=0", True), ("WATCHDOG_USEC=1s", True),
                                    ("WATCHDOG_USEC=" + "9" * 19, True)):
            with self.subTest(settings):
                self.prepare(settings=settings)
                self.daemon.start()
                self.assertEqual("WATCHDOG_USEC is ignored" in self.daemon.log(), is_logged)
                self.assertNotIn(ALIVE, self.queued())

    def test_no_template_gets_the_variables(self):
        """Or else a job that lacks them would start cold."""
        self.start("[template cat]\nprogram = cat\nmatch-env = WATCHDOG_*, NOTIFY_*, MARK\n",
                   f"MARK=1 WATCHDOG_USEC={PERIOD_US} WATCHDOG_PID=$$")
        result = self.daemon.zygote("run", "--time", "--env", "MARK=1", "cat", text=True)
        self.assertRegex(result.stderr, ", warm\n$")

    def test_a_reload_is_told_whether_it_succeeds_or_not(self):
        self.start(settings="")
        for config in "", "mistake\n":
            with open(self.daemon.path("zygote.conf"), "w") as file:
                file.write(config)
            for reload in (lambda: self.daemon.process.send_signal(signal.SIGHUP),
                           lambda: self.daemon.zygote("reload")):
                began = time.monotonic_ns() // 1000
                reload()
                word, stamp = self.receive().split("\nMONOTONIC_USEC=")
                self.assertEqual(word, "RELOADING=1")
                self.assertTrue(began <= int(stamp) <= time.monotonic_ns() // 1000)
                self.assertRegex(self.receive(), "^READY=1\nSTATUS=.")

    def test_a_stop_is_told_at_once_and_the_drain_is_fed(self):
        self.start("[template sh]\nprogram = dash\n")
        with subprocess.Popen([ZYGOTE, "run", "sh", "-c", "echo; read line"], env=self.daemon.env,
                              stdin=subprocess.PIPE, stdout=subprocess.PIPE) as job:
            job.stdout.readline()
            self.daemon.process.terminate()
            self.assertRegex(self.news(), "^STOPPING=1\n")
            self.assert_is_fed()
        self.assertEqual(self.daemon.process.wait(PATIENCE), 0)

    def test_an_init_that_is_behind_stalls_nothing_and_still_hears_of_readiness(self):
        self.prepare(settings="")
        sent = 1
        while sent:
            # One socket's own buffer could be full before init's queue is.
            sender = self.enterContext(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
            sender.setblocking(False)
            sent = 0
            with contextlib.suppress(BlockingIOError):
                while True:
                    sent += sender.sendto(ALIVE.encode(), self.address)
        self.daemon.start()
        self.assertRegex(self.news(), "^READY=1\n")


main()
