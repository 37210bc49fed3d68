# SPDX-License-Identifier: MIT
"""What the tests of Documentation/limits.rst share."""
import os
import resource
import sys

sys.path.insert(0, sys.path[0] + "/../lib")
import zygoteload
from zygotecase import HERE
from zygotetest import EVERYONE

KIB, MIB = 1 << 10, 1 << 20
PROBE = HERE + "/probe.so"


def library(name, *lines):
    return "\n".join([f"[template {name}]", f"library = {PROBE}", "pool = 1", "pool-max = 1",
                      "prefault = no", *lines, ""])


def capped(size):
    """For preexec_fn: a process that takes more address space fails."""
    return lambda: resource.setrlimit(resource.RLIMIT_AS, (size, size))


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

    def start_gated(self):
        """Add the template `slow`, whose preload does not end."""
        self.zygote("start", "slow", "--library", PROBE, "--pool=0", "--set=lazy=yes",
                    "--set=env=PROBE_GATE=" + os.path.join(self.daemon.directory, "never"))
        self.addCleanup(self.daemon.zygote, "stop", "slow")
