# SPDX-License-Identifier: MIT
"""An interactive bash on a pty, and a test case that compares what it shows cold and warm."""
import fcntl
import functools
import os
import re
import select
import signal
import struct
import subprocess
import sys
import tempfile
import termios
import unittest

sys.path.insert(0, sys.path[0] + "/../lib")
from zygotetest import PATIENCE, ZYGOTE, Daemon, eventually

HERE = os.path.dirname(os.path.abspath(__file__))
PYTHON = "/usr/bin/python3"
PROMPT = "bash> "
INTERRUPT, END_OF_FILE, SUSPEND = "\x03", "\x04", "\x1a"

# The daemon and the jobs must agree on these to start warm.
os.environ.pop("PYTHONUNBUFFERED", None)
os.environ.update(TERM="dumb", PS1=PROMPT, HOME="/dev/null", HISTFILE="",
                  INPUTRC="/dev/null", LESSHISTFILE="-")


def stat_of(pid):
    """The fields after the name, or None for a process that has ended."""
    try:
        with open(f"/proc/{pid}/stat") as file:
            fields = file.read().rpartition(") ")[2].split()
    except (FileNotFoundError, ProcessLookupError):
        return None
    return None if fields[0] in "ZX" else fields


class Console:
    """`shown` is all that the terminal has shown. The shell's $JOB is the command under test."""

    def __init__(self, daemon, job):
        self.directory = tempfile.mkdtemp(dir=daemon.directory)
        os.mkfifo(self.directory + "/gate")
        self.master, self.slave = os.openpty()
        self.resize(24, 200)
        self.shown, self.seen = "", 0
        self.shell = subprocess.Popen(
            ["bash", "--norc", "-i"], stdin=self.slave, stdout=self.slave, stderr=self.slave,
            env=dict(daemon.env, JOB=job), cwd=self.directory,
            start_new_session=True, preexec_fn=self._prepare_shell)

    @staticmethod
    def _prepare_shell():
        fcntl.ioctl(0, termios.TIOCSCTTY, 0)
        for number in signal.SIGHUP, signal.SIGINT, signal.SIGQUIT, signal.SIGTSTP:
            signal.signal(number, signal.SIG_DFL)

    def __enter__(self):
        self.expect(PROMPT)
        return self

    def __exit__(self, *exception):
        self.hang_up()
        os.close(self.slave)
        self.shell.wait(PATIENCE)

    def hang_up(self):
        if self.master is not None:
            os.close(self.master)
        self.master = None

    def resize(self, rows, columns):
        fcntl.ioctl(self.master, termios.TIOCSWINSZ, struct.pack("4H", rows, columns, 0, 0))

    def unread(self):
        return struct.unpack("i", fcntl.ioctl(self.slave, termios.FIONREAD, bytes(4)))[0]

    def expect(self, pattern):
        """Read up to a match. Returns what came since the last, and leaves it in `match`."""
        pattern = re.compile(pattern)
        while not (match := pattern.search(self.shown, self.seen)):
            assert select.select([self.master], [], [], PATIENCE)[0], \
                f"waited in vain for {pattern.pattern!r} after {self.shown[-600:]!r}"
            self.shown += os.read(self.master, 1 << 16).decode("latin-1")
        start, self.seen, self.match = self.seen, match.end(), match
        return self.shown[start:self.seen]

    def type(self, keys, until=PROMPT):
        os.write(self.master, keys.encode("latin-1"))
        return self.expect(until) if until else None

    def enter(self, line, until=PROMPT):
        return self.type(line + "\r", until)

    def status(self):
        self.enter("echo status $?", r"status (\d+)\r\n" + PROMPT)
        return int(self.match[1])

    def await_sleep(self):
        """Until every process in this console's directory sleeps."""
        def is_awake(pid):
            try:
                here = os.readlink(f"/proc/{pid}/cwd") == self.directory
            except OSError:
                return False
            return here and (stat_of(pid) or "S")[0] != "S"
        eventually(lambda: not any(map(is_awake, filter(str.isdigit, os.listdir("/proc")))))

    def open_gate(self):
        def opened():
            try:
                os.close(os.open(self.directory + "/gate", os.O_WRONLY | os.O_NONBLOCK))
            except OSError:
                return False
            return True
        eventually(opened, "the job to come to the gate")


class Case(unittest.TestCase):
    """`jobs` has, for each template, the cold command and the words after the template's name."""
    config = ""
    jobs = {}

    @classmethod
    def setUpClass(cls):
        cls.daemon = cls.enterClassContext(Daemon(cls.config))

    def warm(self, template, options=""):
        return Console(self.daemon, f"{ZYGOTE} run {options} {template} {self.jobs[template][1]}")

    def cold(self, template):
        return Console(self.daemon, self.jobs[template][0])

    def cold_starts(self):
        return [(each["name"], each["cold_starts"], each["cold_reason"])
                for each in self.daemon.status()["templates"] if each["cold_starts"]]


def as_cold(*templates):
    """Run a scene cold and warm. What it returns, or else all that was shown, must be the same."""
    def decorate(scene):
        def play(case, console):
            with console:
                result = scene(case, console)
            return console.shown if result is None else result

        @functools.wraps(scene)
        def test(case):
            before = case.cold_starts()
            cold = functools.cache(lambda command: play(case, Console(case.daemon, command)))
            for template in templates or case.jobs:
                with case.subTest(template):
                    case.assertEqual(play(case, case.warm(template)), cold(case.jobs[template][0]))
            case.assertEqual(case.cold_starts(), before)
        return test
    return decorate
