#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Each of the debug kernel's checkers finds its kind of mistake, and scripts/vm then fails."""
import shlex
import subprocess
import sys
import unittest
from pathlib import Path

sys.path.insert(0, sys.path[0] + "/../lib")
import zygotetest

HERE = Path(__file__).resolve().parent
TOP = Path((HERE / "source-tree").read_text().rstrip("\n"))
MODULE = HERE.parents[1] / "module/faulty/faulty.ko"
MISTAKE = "/sys/module/faulty/parameters/mistake"


def in_guest(script):
    return subprocess.run([TOP / "scripts/vm", "--kernel", "debug", "--", "sh", "-ec",
                           f"/sbin/insmod {shlex.quote(str(MODULE))}\n{script}"],
                          stdout=subprocess.PIPE, stderr=subprocess.STDOUT, errors="replace")


class Checkers(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        subprocess.run(["env", "-u", "MAKEFLAGS", "make", "-s", "-C", TOP, f"O={HERE.parents[1]}",
                        MODULE], check=True)

    def assert_fails(self, script, report):
        result = in_guest(script)
        self.assertEqual(result.returncode, 125, result.stdout)
        self.assertRegex(result.stdout, report)

    def assert_finds(self, mistake, report):
        self.assert_fails(f"echo {mistake} >{MISTAKE}", report)

    def test_no_mistake_no_report(self):
        result = in_guest(f"echo trust_allocation >{MISTAKE}")
        self.assertEqual((result.returncode, result.stdout), (0, ""))

    def test_kasan(self):
        self.assert_finds("use_after_free", r"KASAN: slab-use-after-free in use_after_free")

    def test_ubsan(self):
        self.assert_finds("shift_too_far", r"UBSAN: shift-out-of-bounds in \S*faulty\.c")

    def test_lockdep(self):
        self.assert_finds("invert_locks", r"(?s)circular locking dependency.*\[faulty\]")

    def test_lockdep_that_gives_up(self):
        self.assert_finds("use_unknown_lock", "lockdep has turned itself off")

    def test_atomic_sleep(self):
        self.assert_finds("sleep_in_atomic", r"called from invalid context at \S*faulty\.c")

    def test_kmemleak(self):
        self.assert_finds("leak", r"(?s)unreferenced object.*\[faulty\]")

    def test_hung_task(self):
        self.assert_fails("echo 5 >/proc/sys/kernel/hung_task_timeout_secs\n"
                          f"echo hang >{MISTAKE}", r"blocked for more than")

    def test_fault_injection(self):
        self.assert_fails(f"""
            echo N >/sys/kernel/debug/failslab/ignore-gfp-wait
            echo 0 >/sys/kernel/debug/failslab/verbose
            exec 3>{MISTAKE}
            for nth in $(seq 50); do
                (echo $nth >/proc/self/fail-nth; echo trust_allocation >&3) || true
            done""", r"null-ptr-deref in trust_allocation")


zygotetest.main()
