#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""The spawn scenarios, with a few jobs each."""
import os
import sys

sys.path.insert(0, sys.path[0] + "/../lib")
import zygotetest
from fixture import ENGINES, Case

TRACING = os.path.isdir("/sys/kernel/tracing/events/sched") and os.geteuid() == 0


class Scenarios(Case):
    def check(self, scenario, peers, rounds=3):
        """Gives the lines of the engines that ran."""
        lines = self.lines(scenario)
        self.assertEqual(list(lines), ENGINES + peers)
        if not zygotetest.IN_GUEST:
            self.assertEqual(lines.pop("module")["skipped"],
                             "cannot open /dev/zygote: No such file or directory")
        if "skipped" in lines.get("classic-huge", {}):
            self.assertIn("heap in huge pages", lines.pop("classic-huge")["skipped"])
        for line in lines.values():
            self.assertEqual((line["scenario"], line.get("rounds")), (scenario, rounds), line)
            self.assertTrue(0 < line["p50_ns"] <= line["p99_ns"], line)
            self.assertTrue(line["per_second"] > 0 and line["cpu_ns"] > 0, line)
        return [line for line in lines.values() if line["variant"] in ENGINES]

    def test_entry_counts_the_heap_once(self):
        for line in self.check("entry-64m", ["classic", "classic-huge", "exec"]):
            self.assertTrue(64 << 10 < line["pss_kb"] < 128 << 10, line)

    def test_exit(self):
        self.check("exit-64m", ["classic"])

    def test_rate(self):
        self.check("rate-2m", ["classic", "exec"])

    def test_batches_are_whole_and_their_system_calls_counted(self):
        for line in self.check("batch-16-rate", ["classic"], rounds=16):
            if TRACING:
                self.assertGreater(line["daemon_calls_per_job"], 0)
            else:
                self.assertIn("no count of system calls: cannot open", line["note"])

    def test_clients(self):
        self.check("clients-10-entry", ["classic"])
        self.check("clients-10-rate", ["classic"], rounds=10)

    def test_live_children_give_the_daemons_memory(self):
        for line in self.check("live-10-entry", []):
            self.assertGreater(line["daemon_idle_rss_kb"], 0)
            self.assertIn("daemon_bytes_per_child", line)

    def test_breakdown_has_its_marks_in_order(self):
        for line in self.check("breakdown", ["floor"]):
            marks = ["queued", "entry", "job_done", "status"]
            if TRACING and line["variant"] == "module":
                marks[1:3] = "claimed", "specialized", "entry", "job_done", "exiting"
            times = [line[mark + "_ns"] for mark in marks]
            self.assertEqual(times, sorted(times))
            self.assertEqual("note" in line, not TRACING, line)

    def test_every_sandbox_proves_its_isolation(self):
        lines = self.lines("sandbox")
        if "skipped" in lines["plain"]:
            self.skipTest(lines["plain"]["skipped"])
        self.assertEqual([line.get("rounds") for line in lines.values()],
                         [3 if zygotetest.IN_GUEST else None, 3, 3], lines)


zygotetest.main()
