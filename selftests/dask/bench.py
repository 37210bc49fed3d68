#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""That scripts/bench-dask still runs, and ends what it started."""
import os
import subprocess
import sys
import unittest

sys.path.insert(0, sys.path[0] + "/../lib")
from zygotecase import HERE
from zygotetest import PREFIX, main


class Bench(unittest.TestCase):
    def test_compares_with_each_rival(self):
        # A process that was left behind would hold the pipe open.
        output = subprocess.run(
            [HERE + "/bench-dask", "--workload", "empty", "--tasks", "4", "--rounds", "1",
             "--threads", "1"], env=dict(os.environ, O=PREFIX), stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE, text=True, timeout=280, check=True).stdout
        for rival in "forkserver", "forkserver-relayed", "spawn":
            self.assertRegex(output, rf"zygote against {rival}: [\d.]+ times the rate")


main()
