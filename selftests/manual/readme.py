#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""The README's first screen, typed by a user who is not root and has no daemon."""
import json
import os
import select
import signal
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

sys.path.insert(0, sys.path[0] + "/../lib")
import samples
import zygotecase
import zygotetest
from blocks import blocks_of
from zygotetest import PATIENCE

USER = zygotecase.NOBODY if os.geteuid() == 0 else {}
FIRST, SECOND, *_ = (block.text for block in blocks_of("README"))


@unittest.skipIf(os.path.exists("/run/zygote/zygote.sock"), "the machine's daemon would be used")
class NewUser(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.build = zygotecase.use_public_copy()

    def setUp(self):
        self.home = Path(self.enterContext(tempfile.TemporaryDirectory(dir="/tmp")))
        os.chown(self.home, USER.get("user", -1), USER.get("group", -1))
        (self.home / "build").symlink_to(self.build)
        (self.home / "app.py").write_text(samples.FILES["app.py"])
        (self.home / "app.py").chmod(0o644)
        self.addCleanup(self.stop_daemon)

    def type(self, commands):
        env = dict(PATH="/usr/bin:/bin", HOME=self.home, XDG_RUNTIME_DIR=self.home)
        result = subprocess.run(["sh", "-ec", commands], env=env, stdin=subprocess.DEVNULL,
                                capture_output=True, text=True, timeout=4 * PATIENCE,
                                **{**USER, "cwd": self.home})
        self.assertEqual(result.returncode, 0, result.stderr)
        return result

    def status(self):
        return json.loads(self.type("build/bin/zygote status --json").stdout)

    def stop_daemon(self):
        pidfd = os.pidfd_open(self.status()["pid"])
        signal.pidfd_send_signal(pidfd, signal.SIGTERM)
        self.assertTrue(select.select([pidfd], [], [], PATIENCE)[0], "the daemon does not end")
        os.close(pidfd)

    def test_script_runs_warm_at_the_third_command(self):
        build, start, run = FIRST.splitlines()
        self.assertEqual(build, "scripts/setup build && make")  # as for the build under test
        result = self.type(f"{start}\n{run}")
        self.assertEqual(result.stdout, '"mine"\n' * 2)
        self.assertRegex(result.stderr, r", warm\n\Z")

    def test_program_runs_warm(self):
        result = self.type(SECOND)
        self.assertEqual(result.stdout, self.type(SECOND.split("in place of:")[1]).stdout)
        template, = self.status()["templates"]
        self.assertEqual((template["warm_starts"], template["cold_starts"]), (1, 0))


zygotetest.main()
