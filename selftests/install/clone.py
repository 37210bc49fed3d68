#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""A clone is built, installed and deleted. What was installed must then do without it."""
import json
import os
import re
import select
import shlex
import shutil
import signal
import unittest
from pathlib import Path

from fixture import CHECKOUT, ENV, HERE, run, scratch
import zygotetest

SYSTEM_SOCKET = "/run/zygote/zygote.sock"
EXAMPLE = r"(?m)^(zygote start (\S+) .*)\n(zygote run .*?) +# in place of: (.*)"


def clone(top):
    """Of the checkout as it is, with what has not been committed."""
    git = ["git", f"--git-dir={top}/origin", f"--work-tree={CHECKOUT}",
           "-c", "user.name=test", "-c", "user.email=test@zygote.invalid"]
    run("git", "init", "--bare", top / "origin")
    run(*git, "add", "--all", cwd=CHECKOUT)
    run(*git, "commit", "--message=all")
    run("git", "clone", (top / "origin").as_uri(), top / "clone")
    return top / "clone"


@unittest.skipIf(os.path.exists(SYSTEM_SOCKET), "the example would use this machine's daemon")
class Clone(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.top = Path(cls.enterClassContext(scratch()))
        cls.prefix = cls.top / "a prefix"
        source = clone(cls.top)
        # Without optimization and debugging information it builds in half the time.
        run("make", "install", f"PREFIX={cls.prefix}", "I386=no", "MAN=no", "CFLAGS=", cwd=source)
        cls.changes = run("git", "status", "--porcelain", cwd=source).stdout
        readme = (source / "README.md").read_text()
        shutil.rmtree(source)

        cls.env = dict(ENV, PATH=f"{cls.prefix}/bin:{ENV['PATH']}", XDG_RUNTIME_DIR=cls.top)
        (cls.top / "app.py").write_text("import json\nprint(json.dumps([1]))\n")
        cls.examples = re.findall(EXAMPLE, readme.replace("build/bin/zygote", "zygote"))
        try:
            for start, *_ in cls.examples:
                cls.shell(start)
        finally:
            cls.addClassCleanup(cls.end_daemon, os.pidfd_open(cls.status()["pid"]))

    @staticmethod
    def end_daemon(pidfd):
        signal.pidfd_send_signal(pidfd, signal.SIGTERM)
        assert select.select([pidfd], [], [], zygotetest.PATIENCE)[0], "the daemon has not ended"

    @classmethod
    def shell(cls, line, **variables):
        return run("sh", "-ec", line, env=dict(cls.env, **variables), cwd=cls.top).stdout

    @classmethod
    def status(cls):
        return json.loads(cls.shell("zygote status --json"))

    def test_the_build_left_the_clone_clean(self):
        self.assertEqual(self.changes, "")

    def test_the_readmes_first_examples_run_warm(self):
        self.assertTrue(self.examples)
        for _, name, warm, cold in self.examples:
            self.assertEqual(self.shell(warm), self.shell(cold))
            template, = (each for each in self.status()["templates"] if each["name"] == name)
            self.assertEqual((template["warm_starts"], template["cold_starts"]), (1, 0), name)
        self.assertEqual(os.readlink(f"/proc/{self.status()['pid']}/exe"),
                         f"{self.prefix}/bin/zygoted")

    def test_a_c_program_builds_with_pkg_config(self):
        flags = self.shell("pkg-config --cflags --libs libzygote",
                           PKG_CONFIG_PATH=self.prefix / "lib/pkgconfig")
        run("cc", "-Wall", "-Werror", "-o", self.top / "client", HERE / "client.c",
            *shlex.split(flags), f"-Wl,-rpath,{self.prefix}/lib")
        self.assertEqual(self.shell("zygote start x-echo --program echo >&2; ./client x-echo hi"),
                         "hi\n")

    def test_the_python_package_and_runtime_work(self):
        self.assertEqual(self.shell("""
            zygote start x-py --python /usr/bin/python3 --preload json >&2
            python3 -c "import zygote; print(zygote.run('x-py', ['-c', 'print(7)']).cold_reason)"
            """, PYTHONPATH=self.prefix / "lib/python"), "7\nNone\n")

    def test_the_32_bit_runtimes_were_not_needed(self):
        self.assertFalse((self.prefix / "libexec/zygote/i386").exists())


zygotetest.main()
