#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Stored configurations still open."""
import unittest

import stored
from stored import SAMPLE, complaint, read
from zygotetest import main


class Kept(unittest.TestCase):
    def test_each_opens(self):
        paths = sorted(SAMPLE.parent.iterdir())
        self.assertIn(SAMPLE, paths)
        for path in paths:
            with self.subTest(path.name):
                self.assertIsNone(complaint(read(path)))


class Noticed(unittest.TestCase):
    def test_key_or_value_that_is_gone(self):
        self.assertIn("unknown key 'pools'", complaint(read(SAMPLE).replace("pool =", "pools =")))
        self.assertIn("bad value 'cool'", complaint(read(SAMPLE).replace("= cold", "= cool")))

    def test_key_that_the_sample_lacks_is_found_and_added(self):
        sample = read(SAMPLE).replace("\nmax-age =", "\n# max-age =")
        missing = stored.missing_keys(sample)
        self.assertIn(("template", "max-age"), missing)
        self.assertIn(("template", "max-age"),
                      stored.keys_in(stored.with_key(sample, "template", "max-age")))
        missing.remove(("template", "max-age"))
        if missing:
            print(f"# new keys, which `make compat-record` adds: {missing}")


main()
