# SPDX-License-Identifier: MIT
"""Running zygote-bench's spawn scenarios. How long anything takes is never a test."""
import json
import os
import subprocess
import unittest

import zygotetest

ENGINES = ["module", "plain"]


def bench(*args, prefix=zygotetest.PREFIX, effort=("--rounds", "3"), **options):
    return subprocess.run([prefix + "/bin/zygote-bench", *effort, *args], capture_output=True,
                          text=True, timeout=8 * zygotetest.PATIENCE, **options)


@unittest.skipIf(not zygotetest.IN_GUEST and os.path.exists("/dev/zygote"),
                 "this host has a device that is not the test's to use")
class Case(unittest.TestCase):
    def lines(self, *args, status=0, **options):
        result = bench("--json", *args, **options)
        self.assertEqual(result.returncode, status, result.stdout + result.stderr)
        return {line["variant"]: line for line in map(json.loads, result.stdout.splitlines())}

    def only(self, variant, *args, **options):
        """The line of one variant, with the others left out."""
        others = [word for name in (*ENGINES, "classic", "exec", "bwrap") if name != variant
                  for word in ("--skip", name)]
        return self.lines(*others, *args, **options)[variant]

    def engine(self, *args, **options):
        return self.only("module" if zygotetest.IN_GUEST else "plain", *args, **options)
