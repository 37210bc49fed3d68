# SPDX-License-Identifier: MIT
"""One daemon for a whole program, since a process joins a bus only once."""
import atexit
import functools
import os
import subprocess
import sys
import unittest

HERE = sys.path[0]
sys.path.insert(0, HERE + "/../lib")
from zygotetest import EVERYONE, PATIENCE, PREFIX, ZYGOTE, Daemon

PACKAGES = PREFIX + "/lib/python"
EXAMPLES = PREFIX + "/examples"
sys.path.insert(0, PACKAGES)
os.environ["PYTHONPATH"] = f"{PACKAGES}:{HERE}"

from zygote import channel

PYTHON = f"python = {sys.executable}\npreload = zygote.channel\npool = 1\nprefault = no\n"
PRELUDE = "import os, sys, threading\nimport peer\nfrom zygote import channel\n"


@functools.lru_cache(maxsize=None)
def daemon():
    result = Daemon("[template py]\n" + PYTHON + EVERYONE).start()
    atexit.register(result.stop)
    os.environ["ZYGOTE_SOCKET"] = result.socket
    return result


def start_peer(name):
    result = daemon().zygote("spawn", "py", HERE + "/peer.py", name)
    assert result.returncode == 0, result.stderr
    return channel.registry.wait(name, 2 * PATIENCE), int(result.stdout)


@functools.lru_cache(maxsize=None)
def shared_peer():
    return start_peer("peer")


class Case(unittest.TestCase):
    def setUp(self):
        self.daemon = daemon()

    def zygote(self, *args, status=0, **options):
        result = self.daemon.zygote(*args, text=True, **options)
        self.assertEqual(result.returncode, status, result.stderr)
        return result

    def start(self, source, cold=False):
        """Start a program that uses the binding, as a job unless it is to be cold."""
        command = [sys.executable] if cold else [ZYGOTE, "run", "py"]
        process = subprocess.Popen([*command, "-c", PRELUDE + source], text=True,
                                   stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                                   stderr=subprocess.PIPE)
        self.addCleanup(process.__exit__, None, None, None)
        self.addCleanup(process.kill)
        return process

    def finish(self, process, output, status=0):
        self.assertEqual((*process.communicate(timeout=2 * PATIENCE), process.returncode),
                         (output, "", status))


class PeerCase(Case):
    def setUp(self):
        super().setUp()
        self.peer, self.peer_pid = shared_peer()
