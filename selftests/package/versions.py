#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""The package on every Python of 3.9 or later that the machine has."""
import glob
import os
import re
import subprocess
import sys

import cloudpickle
from fixture import Case
import zygote
from zygotetest import PATIENCE, Daemon, main

BRIEF = os.path.join(os.path.dirname(os.path.abspath(__file__)), "brief.py")
PYENV = os.environ.get("PYENV_ROOT", os.path.expanduser("~/.pyenv"))
PLACES = "/usr/bin", "/usr/local/bin", "/opt/*/bin", PYENV + "/versions/*/bin"


def find_pythons():
    """Each one's path, with its minor version."""
    paths = (path for place in PLACES for path in sorted(glob.glob(place + "/python3.*")))
    matches = (re.search(r"/python3\.(\d+)$", path) for path in paths)
    return {os.path.realpath(match.string): int(match[1]) for match in matches
            if match and int(match[1]) >= 9}


class Versions(Case):
    def test_brief_pass(self):
        os.symlink(os.path.dirname(cloudpickle.__file__), self.path("cloudpickle"))
        env = dict(os.environ, PYTHONPATH=self.directory, PYTHONDONTWRITEBYTECODE="1")
        self.assertIn(os.path.realpath(sys.executable), find_pythons())
        for python in find_pythons():
            with self.subTest(python):
                print("#", python, flush=True)
                result = subprocess.run([python, BRIEF], env=env, text=True, timeout=4 * PATIENCE,
                                        stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
                self.assertEqual(result.returncode, 0, result.stdout)

    def test_template_must_have_the_callers_minor_version(self):
        pythons = find_pythons()
        config = "".join(f"[template t{n}]\npython = {path}\n" for n, path in enumerate(pythons))
        with Daemon(config) as daemon:
            for n, (path, minor) in enumerate(pythons.items()):
                with self.subTest(path), zygote.Executor(f"t{n}", socket=daemon.socket) as executor:
                    future = executor.submit(
                        lambda _: (sys.base_prefix, __import__("decimal").__file__), bytes(1 << 20))
                    if minor == sys.version_info.minor:
                        prefix, module = future.result(PATIENCE)
                        self.assertTrue(module.startswith(prefix), module)
                        continue
                    with self.assertRaisesRegex(zygote.VersionMismatch, rf"runs Python 3\.{minor}"):
                        future.result(PATIENCE)


main()
