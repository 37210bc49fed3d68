#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""The text format, as Prometheus's own promtool reads it."""
import os

import fixture
import zygotetest
from fixture import ZYGOTE, parse, run

CACHE = os.environ.get("ZYGOTE_CACHE") or \
    (os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) + "/zygote"
CHANNEL = {"endpoints": 1, "received_calls": 2, "received_oneways": 3, "received_replies": 4,
           "failed_sends": 2**64 - 1}


class Format(fixture.Case):
    config = "[template one]\nprogram = true\n[template two]\nprogram = false\nlazy = yes\n"

    def promtool(self, text):
        result = run(CACHE + "/promtool/promtool", "check", "metrics", input=text, stdin=None)
        return result.returncode, result.stdout + result.stderr

    def printed(self, answer):
        with fixture.double({fixture.ANY: iter([answer])}) as env:
            result = run(ZYGOTE, "metrics", env=env)
        self.assertEqual((result.returncode, result.stderr), (0, ""))
        return result.stdout

    def test_a_daemons_figures_pass(self):
        self.zygote("run", "one")
        text = self.zygote("metrics").stdout
        self.assertEqual(self.promtool(text), (0, ""))
        self.assertIn("# TYPE zygote_spawn_duration_seconds histogram\n", text)
        self.assertNotEqual(self.promtool(text.replace('"one"', '"o"ne"'))[0], 0)

    def test_the_channels_figures_and_any_name_pass(self):
        text = self.printed({"channel": CHANNEL, "templates": [{"name": 'a"b\\c\nd', "spawns": 1}]})
        self.assertEqual(self.promtool(text), (0, ""))
        self.assertIn('zygote_spawns_total{template="a\\"b\\\\c\\nd"} 1\n', text)
        self.assertIn(f"zygote_channel_failed_sends_total {2**64 - 1}\n", text)
        self.assertEqual(parse(text)["channel_oneway_calls_total", ], 3)

    def test_seconds_are_exact(self):
        times = {0: "0", 1: "0.000000001", 10**10: "10", 1_500_000_000: "1.5"}
        text = self.printed({"templates": [{"name": str(ns), "job_cpu_ns": ns}
                                           for ns in times]})
        for ns, seconds in times.items():
            self.assertIn(f'{{template="{ns}"}} {seconds}\n', text)

    def test_a_full_disk_is_a_failure(self):
        with open("/dev/full", "w") as full:
            self.fails(125, "No space left", "metrics", stdout=full)


zygotetest.main()
