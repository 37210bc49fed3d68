#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""A daemon that is killed leaves nothing in the way, and a live one's socket is its own."""
import ctypes
import os
import select
import signal
import subprocess

from client import Client, encode
from fixture import ZYGOTED, Case, children, probe, section, send_signal
from zygotetest import IN_GUEST, PATIENCE, eventually, main

PR_SET_CHILD_SUBREAPER = 36
assert ctypes.CDLL(None).prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0) == 0


class Killed(Case):
    def check_kill(self, upgrade):
        self.boot(probe("p"), section("template", "child", "from = p"),
                  probe("slow", "env = PROBE_GATE=/no/such/file", "android-socket = slow.sock"))
        self.ready("child")
        detached = self.spawn("--entry", "wait_for_ever", "p")
        clients = [self.begin("run", "--entry", "wait_for_ever", "p"), self.begin("run", "slow"),
                   self.begin("wait", str(detached))]
        android = self.enterContext(Client(self.daemon.path("slow.sock")))
        android.send(encode("zygote_main"))
        eventually(lambda: len(self.jobs()) == 2 and
                   (own := self.account(os.geteuid()))["children"] == 4 and own["connections"] > 4)
        if upgrade:
            self.upgrade()
        jobs = {self.end_afterwards(job["pid"]) for job in self.jobs()}
        self.assertIn("logger: pid", self.daemon.log())

        self.daemon.process.kill()
        self.daemon.process.wait()
        for client in clients:
            self.assertEqual(client.wait(PATIENCE), 125)
            self.assertIn("daemon", client.stderr.read())
        self.assertTrue(android.is_closed())
        # The logger stays for as long as a job writes to it.
        for pid in jobs & children(os.getpid()):
            send_signal(pid, signal.SIGKILL)
        eventually(self.all_are_gone, "templates, embryos, the logger and the server to end")

        self.assertTrue(os.path.exists(self.daemon.socket))
        self.daemon.process = self.launch()
        self.await_listening(self.daemon.process)
        self.assertEqual(self.warm("p", "a"), "p\0a\0")

    def all_are_gone(self):
        try:
            while os.waitpid(-1, os.WNOHANG)[0]:
                pass
        except ChildProcessError:
            return True
        return False

    def launch(self, *under):
        daemon = self.daemon
        process = subprocess.Popen(
            [*under, ZYGOTED, "--socket", daemon.socket, "--config", daemon.path("zygote.conf"),
             "--engine", daemon.engine, "--loop", daemon.loop], stdin=subprocess.PIPE,
            stderr=subprocess.PIPE, bufsize=0)
        self.addCleanup(process.stderr.close)
        self.addCleanup(process.stdin.close)
        return process

    def await_listening(self, process):
        """False if it finds another daemon there, and ends."""
        said = b""
        while b"zygoted: listening on" not in said:
            self.assertTrue(select.select([process.stderr], [], [], PATIENCE)[0], said)
            if not (more := process.stderr.read(4096)):
                self.assertIn(b"another daemon is listening", said)
                self.assertEqual(process.wait(), 1)
                return False
            said += more
        return True

    def test_all_are_told_and_nothing_is_left(self):
        self.check_kill(upgrade=False)

    def test_all_are_told_and_nothing_is_left_after_an_upgrade(self):
        self.check_kill(upgrade=True)

    def test_socket_stays_taken_after_an_upgrade(self):
        self.boot()
        self.upgrade()
        second = self.enterContext(self.launch())
        self.addCleanup(second.kill)
        self.assertFalse(self.await_listening(second))
        self.assertEqual(self.daemon.status()["pid"], self.pid)

    def test_one_of_several_that_start_at_once_gets_the_socket(self):
        """After the first round, each finds the last winner's stale socket."""
        self.prepare()
        for _ in range(2 if IN_GUEST else 10):
            rivals = [self.launch("sh", "-c", 'read go; exec "$@"', "sh") for _ in range(4)]
            try:
                for rival in rivals:
                    rival.stdin.close()
                winner, = filter(self.await_listening, rivals)
                self.assertEqual(self.daemon.status()["pid"], winner.pid)
            finally:
                for rival in rivals:
                    rival.kill()
                    rival.wait()
            eventually(self.all_are_gone, "the system server's end")


main()
