#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""The examples that need the module or cgroups, and completing the names of services."""
import sys
import unittest

sys.path.insert(0, sys.path[0] + "/../lib")
import examples
import zygotetest
from shells import Shell

CONFIG = f"""
[template counter]
program = {zygotetest.PREFIX}/examples/counter-service

[service dormant]
template = counter
args = dormant
"""

only_in_guest = unittest.skipUnless(zygotetest.IN_GUEST, "needs the module, and makes cgroups")


@only_in_guest
class Examples(examples.cases(in_guest=True)):
    pass


@only_in_guest
class Completion(unittest.TestCase):
    def test_added_and_configured_names_are_completed(self):
        daemon = self.enterContext(zygotetest.Daemon(CONFIG))
        pid = daemon.zygote("spawn", "counter", "total").stdout.decode().strip()
        self.addCleanup(daemon.zygote, "wait", pid)
        self.addCleanup(daemon.zygote, "kill", pid)
        result = daemon.zygote("service", "--wait", "--timeout", "0", "ping", "total")
        self.assertEqual(result.returncode, 0)
        shell = Shell("bash", daemon.directory, daemon.env)
        self.addCleanup(shell.close)
        # A completion gives up on a slow daemon.
        for line in "zygote service call total ", "zygote service start dormant ":
            zygotetest.eventually(lambda: shell.complete(line[:-4]) == line, line)


zygotetest.main()
