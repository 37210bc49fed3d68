#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""A fault in a sanitized build fails the run, though nobody reads its process's output."""
import glob
import os
import shutil
import subprocess
import sys
import tempfile
import unittest

sys.path.insert(0, sys.path[0] + "/../lib")
import zygotetest

HERE = os.path.dirname(os.path.abspath(__file__))
REPORTS = os.environ["ZYGOTE_TEST_REPORTS"]
NOBODY = dict(user=65534, group=65534, extra_groups=[]) if os.geteuid() == 0 else {}


class Planted(unittest.TestCase):
    def verdict_on(self, kind, fault):
        """Of reports.sh, on what this one process left."""
        with tempfile.TemporaryDirectory() as own, open(f"{HERE}/faults-{kind}") as program:
            process = subprocess.Popen([f"/proc/self/fd/{program.fileno()}", fault], env={},
                                       cwd="/", pass_fds=[program.fileno()],
                                       stderr=subprocess.DEVNULL, **NOBODY)
            process.wait()
            for report in glob.glob(f"{REPORTS}/*.{process.pid}"):
                shutil.move(report, own)
            return subprocess.run([HERE + "/reports.sh", own], stdout=subprocess.PIPE, text=True)

    def check(self, kind, fault, words):
        verdict = self.verdict_on(kind, fault)
        self.assertIn(words, verdict.stdout)
        self.assertEqual(verdict.returncode, 1)

    def test_no_fault_passes(self):
        for kind in "full", "light":
            self.assertEqual(self.verdict_on(kind, "none").returncode, 0)

    def test_overrun(self):
        self.check("full", "overrun", "heap-buffer-overflow")

    def test_use_after_free(self):
        self.check("full", "use-after-free", "heap-use-after-free")

    def test_leak(self):
        self.check("full", "leak", "detected memory leaks")

    def test_overflow(self):
        self.check("full", "overflow", "signed integer overflow")

    def test_overflow_with_ubsan_alone(self):
        self.check("light", "overflow", "runtime error: add_overflow")

    def test_own_code_calls_the_sanitizers(self):
        both, alone = ("__asan_report_", "__ubsan_handle_"), ("__ubsan_handle_",)
        for file, function, calls in [
                ("bin/zygoted", "config_read_text", both), ("bin/zygote", "request_parse", both),
                ("bin/zygote", "wire_reader_next", both),
                ("libexec/zygote/zygote-log", "sources_update", both),
                ("libexec/zygote/zygote-system", "manager_step", both),
                ("libexec/zygote/program-shim.so", "wire_reader_next", alone),
                ("libexec/zygote/python/_zygote/native.abi3.so", "wire_reader_next", alone),
                ("lib/libzygote.so", "wire_reader_next", alone)]:
            code = subprocess.check_output(["objdump", f"--disassemble={function}",
                                            f"{zygotetest.PREFIX}/{file}"], text=True)
            self.assertEqual(tuple(call for call in both if call in code), calls, file)


zygotetest.main()
