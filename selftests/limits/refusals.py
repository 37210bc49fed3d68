#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Bad values, and limits that cannot be had. No cgroup is made: the daemon is given a directory."""
import errno
import os
import sys

import fixture
import zygotetest
from fixture import GREEDY, section

sys.path.insert(0, zygotetest.PREFIX + "/lib/python")
import zygote

BAD = {
    "memory-max": ("a size of at least 1M", ["256", "0", "lots", "-1G", "99999999T"]),
    "pids-max": ("a number from 1 to 4194304", ["0", "1.5", "4194305", "max"]),
    "cpu-max": ("from 0.01 to 8192 CPUs", ["0", "0.5%", "8193", "50 100000"]),
    "cpu-time": ("a time above zero", ["0", "soon"]),
}


class Refusals(fixture.Case):
    config = "[daemon]\ncgroup = /dev\n" + section("free") + \
        section("bounded", "memory-max = 256 MiB") + section("counted", "cgroup = yes")

    def test_a_bad_value_is_named_with_what_was_expected(self):
        for key, (expected, values) in BAD.items():
            for value in values:
                self.assertIn(
                    f"other.conf:5: bad value '{value}' for key '{key}' in [template a]: "
                    f"expected {expected}", self.check_config(section("a", f"{key} = {value}")))
                self.fails(125, f"bad {key} '{value}': expected {expected}",
                           "run", f"--{key}={value}", "free")
        with self.assertRaisesRegex(ValueError, "at least 1M"):
            zygote.run("free", socket=self.daemon.socket, memory_max=256)

    def test_keys_that_cannot_go_together(self):
        self.assertIn("'cgroup = no' contradicts 'pids-max'",
                      self.check_config(section("a", "cgroup = no", "pids-max = 4")))
        for key in "cgroup = yes", "cpu-max = 50%":
            self.assertIn("[template a] confines its jobs, and so can be no parent",
                          self.check_config(section("a", key) + "[template b]\nfrom = a\n"))

    def test_a_request_needs_a_template_with_cgroups(self):
        for key, value in ("memory-max", "64M"), ("pids-max", "4"), ("cpu-max", "1"):
            result = self.zygote("run", f"--{key}", value, "free", "say", "1", status=126)
            self.assertIn(f"'{key}' needs a cgroup; give the template 'cgroup = yes'",
                          result.stderr)
            self.assertEqual(result.stdout, "")
        refused, ran = self.results(("free", "", {"pids-max": 4}), ("free", ""))
        self.assertEqual((refused["step"], refused["errno"], refused["pid"], ran["exit"]),
                         ("limits", errno.EOPNOTSUPP, None, 0))
        with self.assertRaises(zygote.RefusedError):
            zygote.run("free", socket=self.daemon.socket, cpu_max=0.5)

    def test_without_cgroups_the_template_stops_and_others_go_on(self):
        message = "/dev is no cgroup v2 under /sys/fs/cgroup; give zygoted a cgroup v2 of its own"
        for name in "bounded", "counted":
            self.fails(125, message, "run", name, "say", "1")
            self.assertEqual(self.template(name)["warm_starts"], 0)
        self.fails(125, message, "start", "late", "--program", GREEDY, "--set", "pids-max=8")
        self.assertEqual(self.warm("free", "say", "1"), "1\n")
        self.assertFalse([name for name in os.listdir("/dev") if name.startswith("zygote-")])

    def test_no_job_runs_without_a_limit_that_a_reload_has_added(self):
        self.warm("free")
        self.addCleanup(self.zygote, "reload", "free")
        self.addCleanup(self.write, "zygote.conf", self.config)
        self.write("zygote.conf", self.config.replace("[template free]",
                                                      "[template free]\npids-max = 4"))
        self.fails(125, "no cgroup v2", "reload", "free")
        self.fails(125, "no cgroup v2", "run", "free")


zygotetest.main()
