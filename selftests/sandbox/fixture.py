# SPDX-License-Identifier: MIT
"""Templates of the job that tries things, and cases that run under root's daemon and a user's."""
import os
import stat
import sys

sys.path.insert(0, sys.path[0] + "/../lib")
import zygotecase
from zygotecase import HERE, NOBODY
from zygotetest import ENGINE

ATTEMPT = f"library = {HERE}/attempt.so"
SHELL = "program = /bin/sh"
SYSTEM = "read = " + ", ".join(filter(os.path.exists, ("/usr", "/etc", "/lib", "/lib64", "/bin")))
DEVICE = "/dev/zygote"


def template(name, *lines):
    return "\n".join((f"[template {name}]", "pool = 1", "lazy = yes", *lines, ""))


class Case(zygotecase.Case):
    def path(self, name):
        return self.daemon.path(name)

    def check(self, name, expected, *options):
        """`expected` has the outcome of each attempt, which one job makes in this order."""
        outcomes = self.warm(*options, name, *expected).split()
        self.assertEqual(dict(zip(expected, outcomes)), expected)

    def sh(self, name, script, *options, **more):
        return self.warm(*options, name, "-c", script, **more)

    def start_sh(self, name, script):
        """A job that has printed its first line; and that line."""
        process = self.begin("run", name, "-c", script)
        return process, process.stdout.readline()


class Unprivileged:
    """Before a case among the bases: the same under a daemon that is not root."""
    identity = NOBODY if os.geteuid() == 0 else {}

    @classmethod
    def setUpClass(cls):
        if ENGINE == "module":
            cls.addClassCleanup(os.chmod, DEVICE, stat.S_IMODE(os.stat(DEVICE).st_mode))
            os.chmod(DEVICE, 0o666)
        super().setUpClass()
