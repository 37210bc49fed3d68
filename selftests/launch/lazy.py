#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""lazy = yes."""
import os
import sys

sys.path.insert(0, sys.path[0] + "/../lib")
import zygotecase
import zygotetest
from zygotecase import HERE


def section(name):
    return f"[template {name}]\nlibrary = {HERE}/probe.so\nenv = PROBE_LOG={name}.log\nlazy = yes\n"


class Lazy(zygotecase.Case):
    config = "".join(map(section, ["first", "reloaded", "parent"])) + f"""
        [template child]
        from = parent
        lazy = yes
        [template broken]
        library = {HERE}/absent.so
        lazy = yes
    """

    def nr_preloads(self, name):
        if not os.path.exists(self.daemon.path(name + ".log")):
            return 0
        with open(self.daemon.path(name + ".log")) as file:
            return len(file.readlines())

    def expect_asleep(self, name):
        template = self.template(name)
        self.assertEqual((template["state"], template["pid"], self.nr_preloads(name)),
                         ("lazy", 0, 0))

    def test_the_first_requests_cause_one_preload_and_run_warm(self):
        self.expect_asleep("first")
        results = self.zygote("batch", "-j", "8", input='{"template": "first"}\n' * 8).stdout
        self.assertEqual(results.count('"warm":true'), 8)
        template = self.template("first")
        self.assertEqual((template["state"], template["restarts"], self.nr_preloads("first")),
                         ("ready", 0, 1))

    def test_a_reload_wakes_it_only_if_it_is_lazy_no_more(self):
        self.zygote("reload", "reloaded")
        self.expect_asleep("reloaded")
        self.write("zygote.conf", self.config.replace("reloaded.log\nlazy = yes", "reloaded.log"))
        self.zygote("reload", "reloaded")
        self.assertEqual(self.template("reloaded")["state"], "ready")
        self.assertEqual(self.nr_preloads("reloaded"), 1)

    def test_a_child_template_wakes_its_parent(self):
        self.expect_asleep("parent")
        self.assertEqual(self.warm("child"), "child\0")
        self.assertEqual(self.nr_preloads("parent"), 1)

    def test_start_returns_without_a_preload(self):
        self.zygote("start", "late", "--library", HERE + "/probe.so", "--set", "lazy=yes",
                    "--set", "env=PROBE_LOG=late.log")
        self.expect_asleep("late")
        self.warm("late")

    def test_a_failed_preload_is_the_first_callers_error(self):
        self.assertEqual(self.template("broken")["state"], "lazy")
        self.fails(125, "absent.so", "run", "broken")


zygotetest.main()
