# SPDX-License-Identifier: MIT
"""Running make as a user would."""
import os
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(sys.path[0])
sys.path.insert(0, str(HERE.parent / "lib"))
import zygotetest

CHECKOUT = Path((HERE / "source-tree").read_text().rstrip("\n"))
# Nothing of the make that runs the tests, and no cache of kernels.
ENV = dict(PATH="/usr/bin:/bin", HOME="/nonexistent")


def run(*command, status=0, env=ENV, **options):
    result = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True,
                            env=env, **options)
    assert result.returncode == status, \
        f"{command} ended with {result.returncode}:\n{result.stdout}{result.stderr}"
    return result


def make(*arguments, **options):
    """In the checkout, with the build that is under test. Returns what it said."""
    return run("make", "-s", "-C", CHECKOUT, "O=" + zygotetest.PREFIX, *arguments, **options).stderr


def scratch():
    return tempfile.TemporaryDirectory(prefix="zygote-test.", dir="/tmp")


def tree(top):
    return {os.path.relpath(os.path.join(path, name), top)
            for path, directories, files in os.walk(top) for name in directories + files}
