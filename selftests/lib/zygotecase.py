# SPDX-License-Identifier: MIT
"""A test case with one daemon for its class."""
import atexit
import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
import unittest

import zygotetest
from zygotetest import ZYGOTE, Daemon, eventually

HERE = os.path.dirname(os.path.abspath(sys.argv[0]))
NOBODY = dict(user=65534, group=65534, extra_groups=[], cwd="/")


def use_public_copy(*jobs):
    """Run from a copy of the build that any user can read, with these files in its `jobs`."""
    global ZYGOTE
    prefix = tempfile.mkdtemp(prefix="zygote-test.", dir="/tmp")
    atexit.register(shutil.rmtree, prefix)
    skipped = shutil.ignore_patterns("i386", "*.a", "zygote-bench", "__pycache__", "python3*")
    for part in "bin", "lib", "libexec":
        shutil.copytree(f"{zygotetest.PREFIX}/{part}", f"{prefix}/{part}", ignore=skipped)
    os.mkdir(prefix + "/jobs")
    for name in jobs:
        shutil.copy(f"{HERE}/{name}", prefix + "/jobs")
    subprocess.run(["chmod", "-R", "u=rwX,go=rX", prefix], check=True)
    zygotetest.ZYGOTE = ZYGOTE = prefix + "/bin/zygote"
    zygotetest.ZYGOTED = prefix + "/bin/zygoted"
    return prefix


@contextlib.contextmanager
def being(uid):
    """With None, whoever this is already. Only root can be another."""
    if uid is None:
        yield
        return
    own = os.getgroups()
    try:
        os.setgroups([])
        os.setegid(uid)
        os.seteuid(uid)
        yield
    finally:
        os.seteuid(0)
        os.setegid(0)
        os.setgroups(own)


def status_of(text):
    """The fields of a /proc/PID/status."""
    return {key: " ".join(value.split()) for key, _, value in
            (line.partition(":") for line in text.splitlines())}


def process_status(pid):
    with open(f"/proc/{pid}/status") as file:
        return status_of(file.read())


class Case(unittest.TestCase):
    config = ""
    files = {}
    identity = {}

    @classmethod
    def setUpClass(cls):
        cls.daemon = Daemon(cls.config, identity=cls.identity)
        for name, text in cls.files.items():
            cls.write(name, text)
        cls.enterClassContext(cls.daemon)

    @classmethod
    def write(cls, name, text):
        with open(cls.daemon.path(name), "w") as file:
            file.write(text)
        return cls.daemon.path(name)

    def zygote(self, *args, status=0, **options):
        result = self.daemon.zygote(*args, **{"text": True, "cwd": self.daemon.directory,
                                              **options})
        self.assertEqual(result.returncode, status, result.stderr)
        return result

    def warm(self, *args, **options):
        result = self.zygote("run", "--time", *args, **options)
        self.assertRegex(result.stderr, r", warm\n$")
        return result.stdout

    def cold(self, reason, *args, **options):
        result = self.zygote("run", "--time", *args, **options)
        self.assertIn(f"cold: {reason}", result.stderr)
        return result.stdout

    def fails(self, status, message, *args, **options):
        self.assertIn(message, self.zygote(*args, status=status, **options).stderr)

    def begin(self, *args, **options):
        process = self.enterContext(subprocess.Popen(
            [ZYGOTE, *args], env=self.daemon.env, text=True, stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE, stderr=subprocess.PIPE, **{**self.identity, **options}))
        self.addCleanup(process.kill)
        return process

    def template(self, name):
        return {each["name"]: each for each in self.daemon.status()["templates"]}[name]

    def ready(self, name, other_than=None):
        """The template's pid, once it has one that is not `other_than`."""
        def pid():
            template = self.template(name)
            return template["state"] == "ready" and template["pid"] not in (0, other_than) and \
                template["pid"]

        return eventually(pid, f"template {name}")

    def check_config(self, text):
        """What zygoted --check says."""
        result = subprocess.run([os.path.dirname(ZYGOTE) + "/zygoted", "--check", "--config",
                                 self.write("other.conf", text)], capture_output=True, text=True)
        self.assertEqual(result.returncode, 1)
        return result.stderr
