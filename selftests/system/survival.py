#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""The example services in C and in Python, called cold, and again after each part is killed."""
import errno
import os
import sys

import fixture
import zygotetest
from fixture import exists, kill, service
from zygotetest import PATIENCE, PREFIX, eventually

EXAMPLES = PREFIX + "/examples"
sys.path.insert(0, PREFIX + "/lib/python")
import zygote
from zygote.channel import registry

NAMES = "in-c", "in-python"
TEMPLATES = f"""
[template c]
program = {EXAMPLES}/counter-service
pool = 1
[template python]
python = {sys.executable}
env = PYTHONPATH={PREFIX}/lib/python
preload = zygote.channel
pool = 1
prefault = no
"""


class Survival(fixture.Case):
    def assert_totals(self, total):
        """Add one to each: with the command line, and from Python by an action."""
        self.assertEqual(self.call("in-c", 1, "i64:1"), [total])
        self.assertEqual(registry.call("count", 1, 1, timeout=2 * PATIENCE), (total,))

    def kill_services(self):
        for pid in [self.record(name)["pid"] for name in NAMES]:
            kill(pid)

    def templates(self):
        return {template["name"]: template for template in self.daemon.status()["templates"]}

    def test_calls_succeed_after_each_part_is_killed(self):
        self.boot(TEMPLATES, service("in-c", "c", args="in-c"), service("broken", args="exit=3"),
                  service("in-python", "python", args=f"{EXAMPLES}/counter-service.py in-python",
                          actions="count"))
        os.environ["ZYGOTE_SOCKET"] = self.daemon.socket
        self.assertEqual({record["state"] for record in self.records()}, {"stopped"})
        self.assert_totals(1)
        self.assert_totals(2)

        self.kill_services()
        self.assert_totals(1)

        old = self.kill_server()
        self.assert_totals(2)
        self.assertNotEqual(self.server(), old)

        frozen = [self.templates()[name]["pid"] for name in ("c", "python")]
        for pid in frozen:
            kill(pid)
        self.assert_totals(3)
        self.kill_services()
        self.assert_totals(1)
        eventually(lambda: not any(map(exists, frozen)))

        for name, template in zip(NAMES, ("c", "python")):
            self.assert_record(name, state="running", starts=3, signal=9)
            counts = self.templates()[template]
            self.assertEqual([counts[key] for key in ("restarts", "warm_starts", "cold_starts")],
                             [1, 3, 0])
        for look_up in registry.get, registry.wait:
            with self.assertRaisesRegex(zygote.Error, "'broken' exited with status 3") as caught:
                look_up("broken")
            self.assertEqual(caught.exception.errno, errno.EHOSTDOWN)


zygotetest.main()
