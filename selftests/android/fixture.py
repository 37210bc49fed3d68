# SPDX-License-Identifier: MIT
"""A test case with a daemon whose templates have Android sockets, and ways to look at a job."""
import contextlib
import os
import select
import signal
import sys
import unittest

sys.path.insert(0, sys.path[0] + "/../lib")
from client import Client
from zygotetest import EVERYONE, PATIENCE, Daemon, eventually

PROBE = os.path.join(os.path.dirname(os.path.abspath(__file__)), "probe.so")
ALICE, BOB = 61001, 61002
AS_ALICE = (f"--setuid={ALICE}", f"--setgid={ALICE}")


def section(name, *lines):
    return "\n".join((f"[template {name}]", "pool = 1", *lines, ""))


def template(name, *lines):
    """A section whose socket is NAME.sock, beside the configuration."""
    return section(name, f"android-socket = {name}.sock", *lines)


LIBRARY = template("lib", f"library = {PROBE}")


def abstract(name):
    return f"@zygote-test/{os.getpid()}/{name}"


def proc(pid, name):
    with open(f"/proc/{pid}/{name}") as file:
        return file.read()


def status(pid, key):
    return dict(line.split(":", 1) for line in proc(pid, "status").splitlines())[key].split()


def environment(pid):
    return dict(pair.split("=", 1) for pair in proc(pid, "environ").split("\0") if pair)


def read_to_end(fd):
    data = b""
    while True:
        assert select.select([fd], [], [], PATIENCE)[0], "waited in vain for the output's end"
        if not (more := os.read(fd, 1 << 16)):
            return data.decode()
        data += more


def connect_as(uid, address, groups=()):
    """It stays that user until the daemon has looked at its process."""
    own = os.getgroups()
    try:
        os.setgroups(groups)
        os.setegid(uid)
        os.seteuid(uid)
        client = Client(address)
        with contextlib.suppress(EOFError, ConnectionError):
            client.command("--boot-completed")
        return client
    finally:
        os.seteuid(0)
        os.setegid(0)
        os.setgroups(own)


def kill_afterwards(case, pid):
    """Through a pidfd, which is one process: to kill(), a failed spawn's -1 means all of them."""
    def end(pidfd):
        with contextlib.suppress(ProcessLookupError):
            signal.pidfd_send_signal(pidfd, signal.SIGKILL)
        os.close(pidfd)

    case.assertGreater(pid, 1, case.daemon.log())
    case.addCleanup(end, os.pidfd_open(pid))


class Case(unittest.TestCase):
    """`client` is connected to the template `lib`."""
    config = LIBRARY

    @classmethod
    def setUpClass(cls):
        cls.daemon = cls.enterClassContext(Daemon(cls.config + EVERYONE))

    def setUp(self):
        self.log_start = len(self.daemon.log())
        self.client = self.connect()

    def connect(self, name="lib", uid=None, groups=()):
        address = name if name[0] == "@" else self.daemon.path(name + ".sock")
        return self.enterContext(connect_as(uid, address, groups) if uid else Client(address))

    def template(self, name):
        return next((t for t in self.daemon.status()["templates"] if t["name"] == name), None)

    def check_logged(self, text):
        """Since the last such check."""
        try:
            eventually(lambda: text in self.daemon.log()[self.log_start:])
        except AssertionError:
            self.fail(f"no {text!r} in:\n{self.daemon.log()[self.log_start:]}")
        self.log_start = len(self.daemon.log())

    def check_refused(self, cause, *args, client=None, fds=()):
        self.assertEqual((client or self.client).spawn(*args, fds=fds), (-1, 0), args)
        self.check_logged(cause)

    def park(self, *options, client=None):
        """The pid of a job of the probe that has stopped itself."""
        pid, wrapped = (client or self.client).spawn("--runtime-args", *options, "park")
        kill_afterwards(self, pid)
        self.assertEqual(wrapped, 0)
        eventually(lambda: status(pid, "State")[0] == "T", "the job to stop")
        return pid

    def output(self, *args, client=None, wrapped=0):
        reader, writer = os.pipe()
        self.addCleanup(os.close, reader)
        with open(os.devnull) as null, open(writer, "w"):
            pid, byte = (client or self.client).spawn(*args, fds=[null.fileno(), writer, writer])
        self.assertGreater(pid, 0, self.daemon.log())
        self.assertEqual(byte, wrapped)
        return read_to_end(reader)
