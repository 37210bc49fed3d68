# SPDX-License-Identifier: MIT
"""A root daemon that runs from root's own copy of the build, whoever owns the checkout."""
import itertools
import os
import subprocess
import sys

sys.path.insert(0, sys.path[0] + "/../lib")
import zygotecase
import zygotetest

ALICE, BOB, NOBODY = 61001, 61002, 65534
PYTHON = "/usr/bin/python3"
NO_CAPABILITIES = "0" * 16
WITNESSES = ("witness.so", "witness", "witness-command", "needy.so", "needier.so", "apart.so",
             "needy", "liar.py")
POLICY = f"""
[policy users]
peer-user = {ALICE}, {BOB}
templates = *
start = *
max-templates = unlimited
"""


def as_user(uid, groups=()):
    return dict(user=uid, group=uid, extra_groups=list(groups))


os.umask(0o022)
PREFIX = zygotecase.use_public_copy(*WITNESSES)
JOBS = PREFIX + "/jobs"
ZYGOTE, ZYGOTED = zygotetest.ZYGOTE, zygotetest.ZYGOTED
# Each has witness.c's verbs.
RUNTIMES = (f"library={JOBS}/witness.so", f"program={JOBS}/witness",
            f"command={JOBS}/witness-command")
numbers = itertools.count()


@zygotetest.needs_root
class Case(zygotecase.Case):
    config = POLICY

    def make(self, mode=0o755, owner=0):
        """A new directory."""
        path = self.daemon.path(f"d{next(numbers)}")
        os.mkdir(path)
        os.chown(path, owner, owner)
        os.chmod(path, mode)
        return path

    def behind_a_closed_door(self):
        """A directory that anyone could use, if they could get there."""
        path = self.make(0o700) + "/open"
        os.mkdir(path)
        return path

    def try_start(self, *settings, **options):
        name = f"t{next(numbers)}"
        words = [word for setting in ("pool=1", *settings) for word in ("--set", setting)]
        options = {"text": True, "cwd": self.daemon.directory, **options}
        self.addCleanup(self.daemon.zygote, "stop", name, **options)
        return name, self.daemon.zygote("start", name, *words, **options)

    def start(self, *settings, **options):
        name, result = self.try_start(*settings, **options)
        self.assertEqual(result.returncode, 0, result.stderr)
        return name

    def refused(self, message, *settings, **options):
        result = self.try_start(*settings, **options)[1]
        self.assertNotEqual(result.returncode, 0)
        self.assertIn(message, result.stderr)

    def park(self, *args, **options):
        """The pid of a job that prints it and then reads its input."""
        process = self.enterContext(subprocess.Popen(
            [ZYGOTE, "run", *args], stdin=subprocess.PIPE, stdout=subprocess.PIPE,
            **{"env": self.daemon.env, "cwd": "/", **options}))
        return int(process.stdout.readline())


def put(path, text="", mode=0o644, owner=0):
    with open(path, "w") as file:
        file.write(text)
    os.chown(path, owner, owner)
    os.chmod(path, mode)
    return path
