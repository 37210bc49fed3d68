#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Embryos take a job's page faults ahead of it."""
import re

from fixture import for_both_runtimes
from zygotetest import IN_GUEST, eventually, main

HEAP_PAGES = 1024
HEAP_KB = HEAP_PAGES * 4
SAMPLES = 3


def private_kb(pid):
    try:
        with open(f"/proc/{pid}/smaps_rollup") as file:
            return int(re.search(r"Private_Dirty: *(\d+)", file.read())[1])
    except (FileNotFoundError, ProcessLookupError):
        return 0


@for_both_runtimes
class Prefault:
    def start_heap(self, *settings):
        self.start("fill_heap", "", "huge-pages=no", "pool-max=1", *settings)

    def faults(self):
        faults, total = map(int, self.warm("write_heap").split())
        self.assertEqual(total, HEAP_PAGES)
        return faults

    def largest_copy_kb(self):
        daemon, template = self.daemon.process.pid, self.status()["pid"]
        with open(f"/proc/{daemon}/task/{daemon}/children") as file:
            return max((private_kb(pid) for pid in map(int, file.read().split())
                        if pid != template), default=0)

    def check_learned(self):
        eventually(lambda: self.largest_copy_kb() >= HEAP_KB, "an embryo with its own heap")
        self.assertLess(self.faults(), HEAP_PAGES // 16)

    def check_learns_from_jobs(self):
        self.assertGreaterEqual(self.faults(), HEAP_PAGES)
        # And one for the embryo that was waiting already.
        for _ in range(SAMPLES):
            self.faults()
        self.check_learned()

    def test_from_the_warmup(self):
        self.start_heap("warmup=write_heap")
        self.assertEqual(self.status()["warm_starts"], 0)
        self.check_learned()

    def test_from_the_first_jobs(self):
        self.start_heap()
        self.check_learns_from_jobs()

    def test_from_later_jobs_if_the_first_never_exit(self):
        self.start_heap()
        self.batch([{"args": ["die", "9"]}] * 40, "-j", "1")
        self.assertTrue(any(self.faults() < HEAP_PAGES // 16 for _ in range(60)))

    def test_off(self):
        self.start_heap("warmup=write_heap", "prefault=no")
        for _ in range(SAMPLES + 2):
            self.assertGreaterEqual(self.faults(), HEAP_PAGES)
        eventually(lambda: self.status()["embryos"], "an embryo")
        self.assertLess(self.largest_copy_kb(), HEAP_KB // 4)

    def test_failing_warmup_is_logged_and_jobs_teach(self):
        self.use_own_daemon()
        self.start_heap("warmup=die 15")
        self.assertIn("the warmup was killed by signal 15", self.daemon.log())
        self.check_learns_from_jobs()

    def test_hanging_warmup_is_ended_and_jobs_teach(self):
        self.use_own_daemon()
        self.start_heap("warmup=hang", f"preload-timeout={4 if IN_GUEST else 1}s")
        self.assertIn("the warmup did not end", self.daemon.log())
        eventually(lambda: self.daemon.status()["jobs"] == 0, "the warmup to be killed")
        self.check_learns_from_jobs()

    def test_scribbled_plan_harms_nothing(self):
        for largest in 1, 40, 1 << 31:
            self.start_heap()
            self.assertEqual(self.warm("scribble", str(largest)), b"1")
            for _ in range(3):
                self.faults()
            self.assertEqual(self.status()["restarts"], 0)


if __name__ == "__main__":
    main()
