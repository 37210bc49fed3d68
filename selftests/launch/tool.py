#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""zygote exec, with no daemon."""
import os
import subprocess
import sys
import tempfile
import unittest

sys.path.insert(0, sys.path[0] + "/../lib")
from zygotecase import HERE
import zygotetest

PYTHON = "--python", sys.executable


class Tool(unittest.TestCase):
    def setUp(self):
        self.directory = self.enterContext(tempfile.TemporaryDirectory())

    def write(self, name, text):
        with open(os.path.join(self.directory, name), "w") as file:
            file.write(text)

    def exec(self, *args, status=0):
        result = subprocess.run([zygotetest.ZYGOTE, "exec", *args], capture_output=True, text=True,
                                cwd=self.directory, stdin=subprocess.DEVNULL,
                                env=dict(os.environ, ZYGOTE_SOCKET=self.directory + "/none"))
        self.assertEqual(result.returncode, status, result.stderr)
        return result

    def test_a_library(self):
        self.assertEqual(self.exec("--library", HERE + "/base.so", "a", "--b", "").stdout,
                         "base 64 [base.so] [a] [--b] []\n")
        self.assertEqual(self.exec("--library", HERE + "/base32.so").stdout,
                         "base 32 [base32.so]\n")
        self.exec("--library", HERE + "/probe.so", "--entry", "exit_with", "7", status=7)

    def test_every_library_is_preloaded(self):
        self.write("extra.txt", "text")
        os.symlink(HERE + "/extra.so", self.directory + "/near.so")
        result = self.exec("--library", f"{HERE}/base.so, near.so", "--entry", "extra_state")
        self.assertRegex(result.stdout, r" /text\n$")

    def test_python(self):
        self.write("early.py", "print('preloaded')")
        self.write("prepare.py", "import early; early.value = 5")
        self.write("job.py", "import sys; print(sys.modules['early'].value, __name__, sys.argv)")
        result = self.exec(*PYTHON, "--preload", "early", "--prepare", "prepare.py", "job.py", "-x")
        self.assertEqual((result.stdout, result.stderr),
                         ("preloaded\n5 __main__ ['job.py', '-x']\n", ""))
        self.exec(*PYTHON, "--", "-c", "raise SystemExit(3)", status=3)
        self.assertEqual(self.exec(*PYTHON, "--", "-O", "-c", "print(__debug__)").stdout, "False\n")

    def test_a_program(self):
        self.assertEqual(self.exec("--program", "sh", "--", "-c", "echo $0; exit 4",
                                   status=4).stdout, "sh\n")

    def test_mistakes_are_named(self):
        for status, cause, *args in (
                (125, "needs --library, --python or --program"),
                (125, "--entry does not go with --program", "--program", "sh", "--entry", "f"),
                (125, "--python does not go with --library", "--library", "a", *PYTHON),
                (127, "no-such-program", "--program", "no-such-program"),
                (127, "no entry 'absent'", "--library", HERE + "/base.so", "--entry", "absent"),
                (1, "absent.so", "--library", "./absent.so"),
                (1, "cannot preload absent", *PYTHON, "--preload", "absent", "job.py")):
            with self.subTest(args):
                self.assertIn(cause, self.exec(*args, status=status).stderr)


zygotetest.main()
