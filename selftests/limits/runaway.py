#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Jobs without end, among others."""
import fixture
import zygotetest
from fixture import section


@fixture.only_in_guest
class Runaway(fixture.CgroupCase):
    config = section("grader", "sandbox = yes", "memory-max = 32M", "pids-max = 16") + \
        section("open", "memory-max = 32M", "pids-max = 16")

    def check(self, template):
        calm = [((template, "allocate 4 children 3 spin 50"), None)] * 2
        results = self.expect(*calm,
                              ((template, "bomb 0"), "pids-max"),
                              ((template, "allocate -1"), "memory-max"),
                              ((template, "leave 2 spin -1", {"timeout": 1}), "timeout"),
                              *calm)
        self.assertTrue(all(result["warm"] for result in results))
        self.assertAlmostEqual(results[3]["max_rss_kb"], 32 << 10, delta=1 << 10)
        self.expect(*calm)

    def test_each_ends_by_its_limit_and_the_others_finish(self):
        self.check("open")

    def test_the_same_in_a_sandbox(self):
        self.check("grader")


zygotetest.main()
