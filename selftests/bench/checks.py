#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""What zygote-bench checks, skips and concludes, which is the same on either engine."""
import json
import os
import resource
import shutil
import struct
import subprocess
import sys
import tempfile
import unittest
from xml.etree import ElementTree

sys.path.insert(0, sys.path[0] + "/../lib")
import zygotetest
from fixture import Case, bench

HERE = os.path.dirname(os.path.abspath(__file__))
HELPERS = "libexec/zygote/bench"


class Results(Case):
    def test_scattered_writes_find_a_pristine_heap(self):
        line = self.engine("--skip", "classic-huge", "rate-1g")
        if "skipped" in line:
            self.skipTest(line["skipped"])
        self.assertGreater(line["pss_kb"], 1 << 20)

    def test_python(self):
        lines = self.lines("--rounds", "1", "python-job")
        self.assertEqual([line.get("rounds") for line in lines.values()], [None, 1, 1, 1], lines)

    def test_without_time_there_are_three_rounds(self):
        self.assertEqual(self.only("classic", "rate-2m", effort=("--time", "0"))["rounds"], 3)

    def test_verdicts_follow_from_the_saved_lines(self):
        with tempfile.NamedTemporaryFile("r") as saved:
            table = bench("--save", saved.name, "rate-2m").stdout
            ours, classic, _ = (line for line in map(json.loads, saved) if "rounds" in line)
        prefix = f"  target: {ours['variant']} 1 times the rate of classic: "
        (ratio, verdict), = (line.removeprefix(prefix).split(", ") for line in table.splitlines()
                             if line.startswith(prefix))
        expected = ours["per_second"] / classic["per_second"]
        self.assertAlmostEqual(float(ratio), expected, delta=0.001 + 0.05 * expected)
        if ratio != "1.000":
            self.assertEqual(verdict, "met" if float(ratio) > 1 else "missed")


class Skips(Case):
    def test_missing_python(self):
        for path, reason in ("/nowhere", "cannot run /nowhere"), ("/bin/false", "lacks pandas"):
            for line in self.lines("--python", path, "python-job").values():
                self.assertIn(reason, line["skipped"])

    def test_too_few_descriptors(self):
        def lower():
            resource.setrlimit(resource.RLIMIT_NOFILE, (512, 512))

        line = self.engine("clients-1000-entry", preexec_fn=lower)
        self.assertRegex(line["skipped"], r"^it needs \d+ descriptors")


class Sandbox(Case):
    def test_weaker_sandbox_is_noticed(self):
        if "skipped" in (line := self.engine("sandbox")):
            self.skipTest(line["skipped"])
        for setting, lack in [("network=host", "a network namespace"),
                              ("private-ipc=no", "an IPC namespace"),
                              ("private-uts=no", "a UTS namespace"),
                              ("private-tmp=no", "a private /tmp"),
                              ("read=/etc", "its limits on reading"),
                              ("syscalls=any", "a seccomp filter")]:
            with self.subTest(setting):
                self.assertEqual(self.engine("--set", setting, "sandbox", status=1)["failed"],
                                 "a job's sandbox lacks " + lack)

    def test_job_outside_a_sandbox_finds_every_place_shared(self):
        places = [os.stat("/proc/self/ns/" + name).st_ino for name in "net mnt pid ipc uts".split()]
        places += os.stat("/tmp").st_dev, os.stat("/proc").st_dev
        report = subprocess.run([f"{zygotetest.PREFIX}/{HELPERS}/cold", "1", "0",
                                 ",".join(map(str, places))], capture_output=True).stdout
        self.assertEqual(struct.unpack("5Q", report)[4] & 0xff, 0xff)


class Failures(Case):
    """In a copy of the benchmark, beside helpers that are scripts."""

    def with_program(self, path, script):
        prefix = self.enterContext(tempfile.TemporaryDirectory())
        os.mkdir(prefix + "/bin")
        os.makedirs(f"{prefix}/{HELPERS}")
        shutil.copy(zygotetest.PREFIX + "/bin/zygote-bench", prefix + "/bin")
        with open(f"{prefix}/{path}", "w") as file:
            file.write(f"#!/bin/sh\ncold='{zygotetest.PREFIX}/{HELPERS}/cold'\n{script}\n")
        os.chmod(file.name, 0o755)
        return prefix

    def test_wrong_job_is_noticed(self):
        for script, reason in [('"$cold" "$@"; exit 0', "a job exited with 0, not "),
                               ('"$cold" "$@" >/dev/null', "a job gave no report"),
                               ('BENCH_HEAP_PAGES=1 "$cold" "$@"', "a job's result is wrong"),
                               ("kill -9 $$", "a job was killed by signal 9")]:
            with self.subTest(script):
                prefix = self.with_program(HELPERS + "/cold", script)
                self.assertIn(reason, self.only("exec", "rate-2m", prefix=prefix,
                                                status=1)["failed"])

    def test_dead_classic_zygote_is_noticed(self):
        prefix = self.with_program(HELPERS + "/classic", "exit 1")
        self.assertEqual(self.only("classic", "rate-2m", prefix=prefix, status=1)["failed"],
                         "the classic zygote ended while it preloaded")

    def test_daemons_last_words_are_passed_on(self):
        prefix = self.with_program("bin/zygoted", "echo first >&2; echo no way >&2")
        self.assertEqual(self.engine("rate-2m", prefix=prefix, status=1)["failed"], "no way")

    def test_cold_start_is_no_result(self):
        line = self.engine("--set", "wrap=env", "rate-2m", status=1)
        self.assertIn("a job started cold", line["failed"])

    def test_changed_settings_are_noted_and_bad_ones_refused(self):
        self.assertEqual(self.engine("--set", "pool=2", "rate-2m")["note"],
                         "not the default settings")
        self.assertIn("'pol'", self.engine("--set", "pol=2", "rate-2m", status=1)["failed"])


class OwnTemplate(Case):
    @classmethod
    def setUpClass(cls):
        cls.daemon = cls.enterClassContext(zygotetest.Daemon(
            "[template sh]\nprogram = /bin/sh\n[template wrapped]\nprogram = true\nwrap = env\n"))

    def shell(self, script, **options):
        log = self.daemon.path(self.id())
        return self.lines("--template", "sh", "--", "-c", f"echo >>{log}; {script}", log,
                          env=self.daemon.env, **options)

    def starts(self):
        template = self.daemon.status()["templates"][0]
        return template["warm_starts"], template["cold_starts"]

    def test_job_runs_warm_and_cold(self):
        warm, cold = self.starts()
        lines = self.shell("echo same")
        self.assertEqual([(name, line["rounds"], line.get("note")) for name, line in lines.items()],
                         [("warm", 3, None), ("cold", 3, None)])
        self.assertEqual(self.starts(), (warm + 10 + 3, cold + 2 + 1 + 3))

    def test_output_or_status_that_changes_is_noticed(self):
        later = '[ "$(wc -l <"$0")" -le 2 ] ||'
        self.assertIn("output is not", self.shell(f"{later} echo x", status=1)["warm"]["failed"])
        os.unlink(self.daemon.path(self.id()))
        self.assertIn("status is not", self.shell(f"{later} exit 3", status=1)["warm"]["failed"])

    def test_unrepeatable_and_failing_job_is_noted(self):
        self.assertRegex(self.shell("echo $$; exit 1")["warm"]["note"],
                         "^only the status is checked.*; the job fails")

    def test_job_that_is_never_warm_fails(self):
        lines = self.lines("--template", "wrapped", env=self.daemon.env, status=1)
        self.assertIn("the job starts cold", lines["warm"]["failed"])

    def test_unknown_template_is_named(self):
        result = bench("--template", "nope", env=self.daemon.env)
        self.assertEqual((result.returncode, result.stdout, result.stderr),
                         (1, "", "zygote-bench: the daemon has no template 'nope'\n"))


class Chart(unittest.TestCase):
    def draw(self, text):
        return subprocess.run([HERE + "/bench-chart", "a <b> & c"], input=text, text=True,
                              capture_output=True)

    def test_bars_are_in_proportion(self):
        lines = [{"scenario": "sandbox", "variant": "module", "skipped": "no"},
                 {"scenario": "sandbox", "variant": "plain", "p50_ns": 500000},
                 {"scenario": "sandbox", "variant": "bwrap", "p50_ns": 2000000}]
        svg = ElementTree.fromstring(self.draw("\n".join(map(json.dumps, lines))).stdout)
        _, plain, bwrap = (rect.get("width") for rect in svg.findall("{*}rect"))
        self.assertEqual(float(bwrap), 4 * float(plain))
        self.assertEqual([text.text for text in svg.findall("{*}text")][1:],
                         ["plain", "500 \u00b5s", "bwrap", "2.0 ms",
                          "Times are medians. a <b> & c"])

    def test_other_input_is_refused(self):
        result = self.draw("[1]\n")
        self.assertEqual((result.returncode, result.stdout), (1, ""))
        self.assertIn("line 1 is not", result.stderr)


zygotetest.main()
