# SPDX-License-Identifier: MIT
"""What the tests of Documentation/limits.rst share."""
import contextlib
import os
import re
import resource
import signal
import socket
import sys

sys.path.insert(0, sys.path[0] + "/../lib")
import zygoteload
from zygotecase import HERE, process_status
from zygotetest import EVERYONE, PATIENCE, eventually

KIB, MIB = 1 << 10, 1 << 20
PROBE = HERE + "/probe.so"
LISTENER = f"[daemon]\nmetrics-listen = 127.0.0.1:0\nmetrics-user = {os.geteuid()}\n"


def library(name, *lines):
    return "\n".join([f"[template {name}]", f"library = {PROBE}", "pool = 1", "pool-max = 1",
                      "prefault = no", *lines, ""])


def capped(size):
    """For preexec_fn: a process that takes more address space fails."""
    return lambda: resource.setrlimit(resource.RLIMIT_AS, (size, size))


@contextlib.contextmanager
def stopped(pid):
    pidfd = os.pidfd_open(pid)
    signal.pidfd_send_signal(pidfd, signal.SIGSTOP)
    try:
        yield
    finally:
        with contextlib.suppress(ProcessLookupError):
            signal.pidfd_send_signal(pidfd, signal.SIGCONT)
        os.close(pidfd)


def children_of(pid):
    """The oldest first."""
    with open(f"/proc/{pid}/task/{pid}/children") as file:
        return [int(child) for child in file.read().split()]


class Case(zygoteload.Case):
    """Its daemon has the address space that a template needs, and may touch a fifth of it."""
    config = library("lib") + EVERYONE

    @classmethod
    def setUpClass(cls):
        super().setUpClass()
        resource.prlimit(cls.daemon.process.pid, resource.RLIMIT_AS,
                         (500 * MIB, resource.RLIM_INFINITY))

    @classmethod
    def tearDownClass(cls):
        peak_kb = zygoteload.memory_kb(cls.daemon.process.pid, "VmHWM")
        assert peak_kb < 100 * KIB, f"the daemon took {peak_kb} KiB"

    def logger(self):
        def find():
            for child in children_of(self.pid):
                with contextlib.suppress(OSError):
                    if process_status(child)["Name"] == "zygote-log":
                        return child

        self.zygote("wait", self.zygote("spawn", "lib").stdout.strip())
        return eventually(find, "the logger")

    def connect_to_listener(self):
        port = eventually(lambda: re.search(r"http://127.0.0.1:(\d+)/", self.daemon.log()))[1]
        return self.enterContext(socket.create_connection(("127.0.0.1", int(port)), PATIENCE))

    def start_gated(self):
        """Add the template `slow`, whose preload does not end."""
        self.zygote("start", "slow", "--library", PROBE, "--pool=0", "--set=lazy=yes",
                    "--set=env=PROBE_GATE=" + os.path.join(self.daemon.directory, "never"))
        self.addCleanup(self.daemon.zygote, "stop", "slow")
