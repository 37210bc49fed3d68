#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""A short pass on every Python of this machine, in a virtualenv, and through a wrapper."""
import glob
import os
import re
import signal
import subprocess
import tempfile

import fixture
import zygotetest
from fixture import SELF_PORTRAIT, template

OLDEST = 3, 9
DESCRIBE = "import sys; print('%d %d %s' % (sys.version_info[:2] + (sys.executable,)))"


def interpreters():
    """Versions by path. A shim that is on PATH counts as the interpreter that it leads to."""
    paths = glob.glob(fixture.REAL_HOME + "/.pyenv/versions/*/bin/python")
    for directory in os.get_exec_path():
        if not directory.endswith("/shims"):
            paths += [path for path in glob.glob(directory + "/python*")
                      if re.fullmatch(r"python[\d.]*", os.path.basename(path))]
    found = {}
    for path in sorted({*map(os.path.realpath, [fixture.PYTHON, *paths])}):
        words = subprocess.run([path, "-c", DESCRIBE], capture_output=True, text=True).stdout
        if words:
            major, minor, executable = words.rstrip("\n").split(" ", 2)
            found[executable] = int(major), int(minor)
    return found


class Pass:
    files = {"own.py": "import logging, random, threading; random.seed(1); things = []"}

    def test_start(self):
        source = "import own" + SELF_PORTRAIT
        self.script(source, b"\xff", shell='trap "" INT; exec "$@"')
        self.same("-uB", "-c", source + "1/0", status=1)
        self.same(input=source.encode(), env={"HOME": self.directory})
        self.same("-m", "job")

    def test_exit(self):
        self.assertEqual(self.script("""
            import atexit, own, random, sys, threading
            class Noisy:
                def __del__(self): print("finalized")
            mine = Noisy(); own.things.append(Noisy())
            atexit.register(print, random.randrange(100))
            threading.Thread(target=lambda: (threading.main_thread().join(), print("late"))).start()
            sys.exit(3)
            """, status=3), "late\n17\nfinalized\nfinalized\n")
        self.same("-c", "print(1)", status=120, shell='exec "$@" >/dev/full')
        self.same("-c", "raise KeyboardInterrupt", status=-signal.SIGINT)

    def test_preload_is_not_torn_down(self):
        self.start(template(python=self.python, preload="noisy"), {"noisy.py": """
            import os
            class Noisy:
                def __del__(self, write=os.write): write(1, b"torn down")
            it = Noisy()
            """})
        self.assertEqual(self.output("-c", ""), "")


class TooOld:
    def test_is_refused(self):
        status, _, err = self.through("-c", "")
        self.assertEqual(status, 125)
        self.assertIn("needs 3.9 or later", err)


class OtherKinds(fixture.Case):
    """Few machines have these, so an ordinary interpreter poses as each."""
    config = None

    def test_are_refused(self):
        for pose, message in (("sys.abiflags = 't'", "is free-threaded"),
                              ("sys.implementation.name = 'pypy'", "is pypy")):
            self.write("sitecustomize.py", "import sys; " + pose)
            self.start(template(), PYTHONPATH=self.directory)
            status, _, err = self.through("-c", "")
            self.assertEqual(status, 125)
            self.assertIn(message, err)


class Virtualenv(Pass, fixture.Case):
    @classmethod
    def setUpClass(cls):
        home = cls.enterClassContext(tempfile.TemporaryDirectory())
        subprocess.run([fixture.PYTHON, "-m", "venv", "--without-pip", home], check=True)
        cls.python = home + "/bin/python"
        cls.config = template(python=cls.python, preload="own")
        super().setUpClass()


class Wrapper(fixture.Case):
    config = None

    def test_its_variables_reach_the_job(self):
        self.python = self.write("wrapper", f"""\
            #!/bin/sh
            export PATH=/wrapped:$PATH CHOICE=${{CHOICE:-usual}}
            exec {fixture.PYTHON} "$@"
            """)
        os.chmod(self.python, 0o755)
        self.start(template(python=self.python))
        self.script(SELF_PORTRAIT)
        self.assertIn("/wrapped:/bin", self.script(SELF_PORTRAIT,
                                                   env={"PATH": "/bin", "CHOICE": "usual"}))
        self.assertIn("other", self.falls_back("CHOICE", "job.py", env={"CHOICE": "other"}))


for number, (python, version) in enumerate(interpreters().items()):
    name = "Python_{}_{}_no{}".format(*version, number)
    globals()[name] = type(name, (Pass if version >= OLDEST else TooOld, fixture.Case), dict(
        python=python, config=template(python=python, preload="own")))

zygotetest.main()
