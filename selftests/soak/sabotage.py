#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Each of the soak's checks fails when it is given a reason."""
import re
import subprocess
import sys
import unittest

sys.path.insert(0, sys.path[0] + "/../lib")
import zygotetest


class Sabotage(unittest.TestCase):
    def test_every_check_fails(self):
        result = subprocess.run([sys.path[1] + "/soak", "--sabotage"], text=True,
                                stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
        failed = re.findall(r"^not ok \d+ ", result.stdout, re.MULTILINE)
        self.assertIn(f"\n1..{len(failed)}\n", result.stdout)
        self.assertEqual(result.returncode, 1)


zygotetest.main()
