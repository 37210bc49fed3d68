#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""zygote doctor TEMPLATE: what a preload cost, and each cause of a cold start."""
import os
import sys

import fixture
import zygotecase
import zygotetest
from fixture import nonzero

MIB = 1 << 20


class Template(fixture.Case):
    files = {
        "costly.py": "import time\nkept = b'k' * (24 << 20)\nb'g' * (48 << 20)\n"
                     "while time.process_time() < 0.1:\n    pass\ntime.sleep(0.1)\n",
        "gate.py": "import os, time\n"
                   "while os.path.exists(os.path.dirname(__file__) + '/shut'):\n"
                   "    time.sleep(0.01)\n",
        "ticking.py": "import signal\nsignal.setitimer(signal.ITIMER_REAL, 10000)\n",
        "script": "#!/bin/sh\n",
    }

    @classmethod
    def setUpClass(cls):
        super().setUpClass()
        cls.daemon.env.update(PYTHONPATH=cls.daemon.directory, PYTHONDONTWRITEBYTECODE="1")

    def start(self, name, preload="colorsys"):
        self.zygote("start", name, "--python", sys.executable, "--preload", preload, "--pool", "1",
                    cwd="/")
        return name

    def report(self, name):
        return self.doctor(name, socket=self.daemon.socket)

    def expect_cost(self, name):
        report = self.report(name)
        cost, status = report["template"], self.template(name)
        self.assertEqual(cost["preload_ns"], status["preload_ns"])
        self.assertGreater(cost["preload_ns"], 0.19e9)
        self.assertGreater(cost["preload_cpu_ns"], 0.099e9)
        self.assertGreater(cost["preload_peak_bytes"], 72 * MIB)
        resident = int(zygotecase.process_status(status["pid"])["VmRSS"].split()[0]) << 10
        self.assertAlmostEqual(cost["resident_bytes"], resident, delta=4 * MIB)
        self.assertGreater(cost["resident_bytes"], 24 * MIB)
        self.expect(report, "preload", "ok", f"{cost['preload_ns'] / 1e9:.3f} s")
        self.expect(report, "template", "ok", "ready")
        self.expect(report, "cold-starts", "ok", "none of 0")

    def test_what_the_preload_cost(self):
        self.expect_cost(self.start("costly", "costly"))

    def test_a_child_template_has_its_own_cost(self):
        self.zygote("start", "child", "--from", self.start("parent"), "--preload", "costly")
        self.expect_cost("child")
        self.assertLess(self.report("parent")["template"]["preload_peak_bytes"], 48 * MIB)
        self.assertEqual(self.metrics()["spawns_total", "parent"], 0)

    def expect_cause(self, name, cause, level, remedy, reason):
        self.assertEqual(nonzero(self.metrics(), "cold_starts_total", name), {cause: 1})
        report = self.report(name)
        self.assertEqual(report["template"]["cold_starts"][cause], 1)
        self.expect(report, "cold-starts", level, "1 of ", remedy)
        self.expect(report, "last-cold-start", "note", reason)

    def test_environment(self):
        self.warm(self.start("environment"), "-c", "")
        self.zygote("run", "--env", "PYTHONOPTIMIZE=1", "environment", "-c", "")
        self.expect_cause("environment", "environment", "warning", "ignore-env", "PYTHONOPTIMIZE")
        self.expect(self.report("environment"), "cold-starts", "warning", "1 of 2 jobs")

    def test_process(self):
        self.zygote("run", "--rlimit", "stack=3M", self.start("process"), "-c", "")
        self.expect_cause("process", "process", "warning", "alike", "stack limit")

    def test_descriptors(self):
        with open(os.devnull) as null:
            os.dup2(null.fileno(), 60)
        self.addCleanup(os.close, 60)
        self.zygote("run", self.start("descriptors"), "-c", "", pass_fds=[60])
        self.expect_cause("descriptors", "descriptors", "warning", "descriptors", "descriptor")

    def test_arguments(self):
        self.zygote("run", self.start("arguments"), "-O", "-c", "")
        self.expect_cause("arguments", "arguments", "warning", "options", "-O")

    def test_modules(self):
        os.mkdir(self.daemon.path("project"))
        self.write("project/colorsys.py", "")
        self.zygote("run", self.start("modules"), self.write("project/job.py", ""))
        self.expect_cause("modules", "modules", "warning", "rename", "colorsys")

    def test_preload(self):
        self.zygote("run", self.start("preload", "ticking"), "-c", "")
        self.expect_cause("preload", "preload", "warning", "into the job", "timer")

    def test_wrapper(self):
        self.zygote("run", "--wrap", "env", self.start("wrapper"), "-c", "")
        self.expect_cause("wrapper", "wrapper", "note", "--wrap", "wrapper")

    def test_a_template_that_always_has_a_wrapper(self):
        self.zygote("start", "wrapped", "--program", "true", "--set", "wrap=env")
        self.expect(self.report("wrapped"), "cold-starts", "note", "no job can", "'wrap'")

    def test_jobs_that_are_refused_instead(self):
        self.zygote("start", "strict", "--program", "true", "--set", "on-mismatch=refuse")
        self.assertNotIn("cold-refusals", str(self.report("strict")))
        self.zygote("run", "--env", "LD_BIND_NOW=1", "strict", status=126)
        self.expect(self.report("strict"), "cold-refusals", "warning", "refused: 1", "on-mismatch")

    def test_stale(self):
        self.start("stale", "gate")
        self.addCleanup(os.remove, self.write("shut", ""))
        self.write("gate.py", self.files["gate.py"] + "\n")
        self.zygote("run", "stale", "-c", "")
        self.expect_cause("stale", "stale", "note", "on-mismatch", "gate.py has changed")

    def test_program_is_known_before_any_job(self):
        os.chmod(self.daemon.path("script"), 0o755)
        self.zygote("start", "program", "--program", "./script")
        self.expect(self.report("program"), "cold-starts", "warning", "no job can", "interpreter")
        self.zygote("run", "program")
        self.expect_cause("program", "program", "warning", "interpreter", "is a script")


zygotetest.main()
