# SPDX-License-Identifier: MIT
"""A test case with a daemon whose template `sh` is the shell, and ways to watch a job."""
import os
import select
import subprocess
import sys
import tempfile
import unittest

sys.path.insert(0, sys.path[0] + "/../lib")
from zygotetest import PATIENCE, ZYGOTE, Daemon

SHELL = "[template sh]\nprogram = /bin/sh\n"


def state_of(pid):
    """The letter that ps shows, or None for a process that has ended."""
    try:
        with open(f"/proc/{pid}/stat") as file:
            state = file.read().rpartition(") ")[2][0]
    except (FileNotFoundError, ProcessLookupError):
        return None
    return None if state in "ZX" else state


def read_some(fd):
    assert select.select([fd], [], [], PATIENCE)[0], "waited in vain for output"
    try:
        return os.read(fd, 1)
    except OSError:  # how a terminal tells of its end
        return b""


def read_until(fd, end=b"\n"):
    """Up to `end`, or with None to the end of the file."""
    data = b""
    while not (end and data.endswith(end)) and (byte := read_some(fd)):
        data += byte
    return data


class Case(unittest.TestCase):
    config = SHELL

    @classmethod
    def setUpClass(cls):
        cls.daemon = cls.enterClassContext(Daemon(cls.config))

    def setUp(self):
        self.directory = tempfile.mkdtemp(dir=self.daemon.directory)

    def path(self, name):
        return os.path.join(self.directory, name)

    def contents(self, name):
        with open(self.path(name)) as file:
            return file.read()

    def write(self, name, text):
        with open(self.path(name), "w") as file:
            file.write(text)
        return self.path(name)

    def zygote(self, *args, **options):
        return self.daemon.zygote(*args, **{"cwd": self.directory, **options})

    def output(self, *args, **options):
        result = self.zygote(*args, **options)
        self.assertEqual(result.returncode, 0, result.stderr)
        return result.stdout.decode()

    def check_fails(self, status, message, *args, **options):
        result = self.zygote(*args, **options)
        self.assertIn(message, result.stderr.decode())
        self.assertEqual((result.returncode, result.stdout), (status, b""))

    def begin(self, *args, **options):
        """Start the zygote command with pipes for its streams; it ends with the test."""
        defaults = dict(env=self.daemon.env, cwd=self.directory, bufsize=0, stdin=subprocess.PIPE,
                        stdout=subprocess.PIPE, stderr=subprocess.PIPE)
        process = self.enterContext(subprocess.Popen([ZYGOTE, *args], **{**defaults, **options}))
        self.addCleanup(process.kill)
        return process

    def open_terminal(self):
        """Both ends. The caller closes the second."""
        outer, inner = os.openpty()
        self.addCleanup(os.close, outer)
        return outer, inner
