#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""scripts/run-tests must not take a bad run for a good one."""
import os
import shutil
import subprocess
import sys
import tempfile
import unittest

sys.path.insert(0, sys.path[0] + "/../lib")
import zygotetest

HERE = os.path.dirname(os.path.abspath(__file__))
PYTHON_TEST = f"""exec /usr/bin/python3 - <<END
import sys, unittest
sys.path.insert(0, "{HERE}/../lib")
import zygotetest
class Cases(unittest.TestCase):
    def test_good(self): pass
    def test_bad(self): self.fail("the cause")
    def test_error(self): raise OSError
    def test_skip(self): self.skipTest("why")
    def test_part(self):
        with self.subTest(): self.fail()
class Broken(unittest.TestCase):
    @classmethod
    def setUpClass(cls): raise OSError
    def test_never(self): pass
zygotetest.main()
END"""


class Verdicts(unittest.TestCase):
    def check(self, script, last_line, status, runner=None):
        """Run `script` as the only test, through the kernel's runner unless given another."""
        with tempfile.TemporaryDirectory() as build:
            installed = build + "/kselftest"
            shutil.copytree(HERE + "/../kselftest", installed + "/kselftest")
            shutil.copy(HERE + "/../run_kselftest.sh", installed)
            os.mkdir(installed + "/format")
            files = {"kselftest-list.txt": "format:it\n", "format/it": f"#!/bin/sh\n{script}\n"}
            if runner:
                files["run_kselftest.sh"] = f"#!/bin/sh\n{runner}\n"
            for name, text in files.items():
                with open(f"{installed}/{name}", "w") as file:
                    file.write(text)
                os.chmod(file.name, 0o755)
            result = subprocess.run([HERE + "/run-tests"], env=dict(os.environ, O=build),
                                    stdout=subprocess.PIPE, text=True)
        self.assertEqual((result.stdout.splitlines()[-1], result.returncode), (last_line, status))
        return result.stdout

    def test_cases_are_counted(self):
        self.check("echo 1..2; echo ok 1 a; echo ok 2 b", "2 passed, 0 failed", 0)

    def test_only_a_failed_case_is_shown(self):
        output = self.check("echo 1..2; echo '# calm'; echo ok 1 a; echo '# alarm'; "
                            "echo not ok 2 b; exit 1", "1 passed, 1 failed", 1)
        self.assertIn("alarm", output)
        self.assertNotIn("calm", output)

    def test_skip_is_not_a_pass(self):
        self.check("echo 1..2; echo ok 1 a; echo 'ok 2 b # SKIP why'", "1 passed, 0 failed", 0)
        self.check("echo 1..1; echo 'ok 1 b # SKIP why'", "0 passed, 0 failed", 1)

    def test_missing_or_unmet_plan_fails(self):
        self.check("echo ok 1 a", "1 passed, 1 failed", 1)
        self.check("echo 1..2; echo ok 1 a", "1 passed, 1 failed", 1)
        self.check("echo 1..0", "0 passed, 1 failed", 1)

    def test_bad_end_after_good_cases_fails(self):
        for end in "kill -KILL $$", "exit 1", "exit 124":
            self.check(f"echo 1..1; echo ok 1 a; {end}", "1 passed, 1 failed", 1)

    def test_machine_that_gives_no_result_fails(self):
        self.check("", "0 passed, 1 failed", 1, runner="exit 0")

    def test_machine_that_fails_after_its_results_fails(self):
        output = self.check("", "1 passed, 1 failed", 1, runner="echo '# 1..1'; echo '# ok 1 a'; "
                            "echo ok 1 selftests: format: it; echo kernel warning; exit 125")
        self.assertIn("kernel warning", output)

    def test_python_cases_become_tap(self):
        self.assertIn("the cause", self.check(PYTHON_TEST, "1 passed, 4 failed", 1))


zygotetest.main()
