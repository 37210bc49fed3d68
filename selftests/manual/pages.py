#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""The manual's examples that need neither the module nor cgroups."""
import sys

sys.path.insert(0, sys.path[0] + "/../lib")
import examples
import zygotetest
from blocks import Block


class Examples(examples.cases(in_guest=False)):
    def test_wrong_example_is_noticed(self):
        for language, text in [
            ("sh", "zygote run --no-such-option sh\ntrue\n"),
            ("sh", "LD_BIND_NOW=1 zygote run sh -c :\n"),
            ("console", "$ zygote run sh -c 'echo 3.5'\n3.0\n"),
            ("console", "$ zygote run nothing\n"),
            ("ini", "[template broken]\nlibrary = ./missing.so\n"),
        ]:
            with self.assertRaises(AssertionError, msg=text):
                self.run_section([Block("", "", language, text)])
            self.doCleanups()


zygotetest.main()
