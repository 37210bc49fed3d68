# SPDX-License-Identifier: MIT
"""A daemon for a program's cases. Its `py` is this interpreter, with nothing installed."""
import atexit
import functools
import os
import shutil
import subprocess
import sys
import tempfile
import unittest
import venv

sys.path.insert(0, sys.path[0] + "/../lib")
from zygotetest import PATIENCE, PREFIX, Daemon, eventually

PACKAGES = PREFIX + "/lib/python"
sys.path.insert(0, PACKAGES)


@functools.lru_cache(maxsize=None)
def config():
    directory = tempfile.mkdtemp(prefix="zygote-test.", dir="/tmp")
    atexit.register(shutil.rmtree, directory)
    os.chmod(directory, 0o755)
    venv.create(directory, symlinks=True)
    return ("[template sh]\nprogram = /bin/sh\n"
            f"[template py]\npython = {directory}/bin/python\n")


def is_gone(pid):
    try:
        with open(f"/proc/{pid}/stat") as file:
            return file.read().rpartition(") ")[2][0] in "ZX"
    except (FileNotFoundError, ProcessLookupError):
        return True


def open_descriptors():
    return sorted(os.listdir("/proc/self/fd"))


class Case(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.daemon = Daemon(config()).start()
        cls.addClassCleanup(cls.daemon.stop)
        os.environ["ZYGOTE_SOCKET"] = cls.daemon.socket

    def setUp(self):
        self.directory = tempfile.mkdtemp(dir=self.daemon.directory)

    def path(self, name):
        return os.path.join(self.directory, name)

    def write(self, name, text=""):
        with open(self.path(name), "w") as file:
            file.write(text)
        return self.path(name)

    def contents(self, name):
        with open(self.path(name)) as file:
            return file.read()

    def pid_in(self, name):
        """Wait for a job to write a line there."""
        eventually(lambda: os.path.exists(self.path(name)) and self.contents(name).endswith("\n"))
        return int(self.contents(name))

    def caller(self, source):
        """Start a program that uses the package, in the test's directory."""
        source = f"import os, sys\nsys.path.insert(0, {PACKAGES!r})\nimport zygote\n{source}"
        process = subprocess.Popen([sys.executable, self.write("caller.py", source)], text=True,
                                   cwd=self.directory, stdin=subprocess.DEVNULL,
                                   stdout=subprocess.PIPE, stderr=subprocess.PIPE)
        self.addCleanup(process.communicate, timeout=PATIENCE)
        self.addCleanup(process.kill)
        return process

    def output_of(self, source):
        process = self.caller(source)
        output, errors = process.communicate(timeout=4 * PATIENCE)
        self.assertEqual(process.returncode, 0, errors)
        return output
