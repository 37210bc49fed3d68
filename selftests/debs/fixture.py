# SPDX-License-Identifier: MIT
"""What `make deb` has built, and a way to run commands."""
import glob
import os
import subprocess
import sys

sys.path.insert(0, sys.path[0] + "/../lib")
import zygotetest  # noqa: E402

DEBS = zygotetest.PREFIX + "/deb"
USERSPACE = ["zygote", "libzygote0", "libzygote-dev", "python3-zygote"]
PACKAGES = [*USERSPACE, "zygote-dkms"]


def only(pattern):
    found = glob.glob(pattern)
    assert len(found) == 1, f"{pattern} is {found}; run make test-packages"
    return found[0]


def deb(name):
    return only(f"{glob.escape(DEBS)}/{name}_*.deb")


def run(*command, status=0, **options):
    """Its output and its errors together. A `status` of None accepts any."""
    result = subprocess.run(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE,
                            stderr=subprocess.STDOUT, text=True, **options)
    assert status in (None, result.returncode), \
        f"{command} ended with {result.returncode}:\n{result.stdout}"
    return result.stdout.strip()


def read(path):
    with open(path, errors="replace") as file:
        return file.read()


def write(path, text, mode="w"):
    os.makedirs(os.path.dirname(path), exist_ok=True)
    with open(path, mode) as file:
        file.write(text)
