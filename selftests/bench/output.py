#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""The form of zygote-bench's output. How long anything takes is never a test."""
import json
import os
import re
import subprocess
import sys
import unittest

sys.path.insert(0, sys.path[0] + "/../lib")
import zygotetest

HERE = os.path.dirname(os.path.abspath(__file__))
BENCH = zygotetest.PREFIX + "/bin/zygote-bench"
SCENARIOS = ["call-64", "call-64k", "call-1m"]
VARIANTS = ["channel", "binder", "unix"]
FIGURES = ["p50_ns", "p99_ns", "per_second", "cpu_ns", "kernel_cpu_ns", "rounds"]
DEVICES = {"channel": "/dev/zygote", "binder": "/dev/binder"}


def setUpModule():
    if zygotetest.IN_GUEST:
        linux = "linux-" + re.match(r"\d+\.\d+", os.uname().release)[0]
        subprocess.run(["/sbin/modprobe", "-d", f"{os.environ['ZYGOTE_CACHE']}/{linux}",
                        "binder_linux", "devices=binder"], check=True)
    elif any(map(os.path.exists, DEVICES.values())):
        raise unittest.SkipTest("this host has a device that is not the test's to use")


def runs_here(variant):
    return zygotetest.IN_GUEST or variant not in DEVICES


def bench(*args, stdout=subprocess.PIPE, **env):
    return subprocess.run([BENCH, "--rounds", "2", *args], stdout=stdout, stderr=subprocess.PIPE,
                          text=True, env=dict(os.environ, **env), timeout=4 * zygotetest.PATIENCE)


def lines_of(result):
    return [json.loads(line) for line in result.stdout.splitlines()]


class Output(unittest.TestCase):
    def test_json_has_figures_or_a_reason_for_every_variant(self):
        result = bench("--json", "call")
        self.assertEqual((result.returncode, result.stderr), (0, ""), result.stdout)
        lines = lines_of(result)
        self.assertEqual([(line["scenario"], line["variant"]) for line in lines],
                         [(scenario, variant) for scenario in SCENARIOS for variant in VARIANTS])
        for line in lines:
            if runs_here(line["variant"]):
                self.assertEqual(list(line)[2:], FIGURES, line)
                self.assertLessEqual({type(line[key]) for key in FIGURES}, {int, float})
                self.assertLessEqual(line["p50_ns"], line["p99_ns"])
            else:
                self.assertEqual(list(line)[2:], ["skipped"], line)
                self.assertEqual(line["skipped"], f"cannot open {DEVICES[line['variant']]}: "
                                 "No such file or directory")

    def test_ratios_and_verdicts_follow_from_the_table(self):
        result = bench("--rounds", "21", "call-64")
        self.assertEqual(result.returncode, 0, result.stdout)
        title, heading, *rest = result.stdout.strip().splitlines()
        self.assertRegex(title, "^call-64: a round trip")
        self.assertRegex(heading, "variant +p50 ns +p99 ns +per second +CPU ns +kthreads +ratio +rounds")
        rows = {row.split()[0]: row.split()[1:] for row in rest[:3]}
        self.assertEqual(list(rows), VARIANTS)
        self.assertEqual(rows["unix"][6], "21")
        verdicts = ["not measured"] * 2
        if zygotetest.IN_GUEST:
            ours, binder, unix = (int(row[0]) for row in rows.values())
            self.assertEqual([row[5] for row in rows.values()],
                             [f"{median / ours:.2f}" for median in (ours, binder, unix)])
            verdicts = [f"{ours / binder:.3f}, {'met' if ours / binder <= 0.65 else 'missed'}",
                        f"{ours / unix:.3f}, {'met' if ours < unix else 'missed'}"]
        else:
            self.assertEqual([rows["channel"][0], rows["binder"][0], rows["unix"][5]],
                             ["skipped:", "skipped:", "1.00"])
        self.assertEqual(rest[3:], [f"  target: channel at most 0.65 of binder: {verdicts[0]}",
                                    f"  target: channel below 1.00 of unix: {verdicts[1]}"])


class Failures(unittest.TestCase):
    def check(self, fault, reason):
        result = bench("--json", "call-1m", LD_PRELOAD=HERE + "/faulty.so", FAULT=fault)
        *others, unix = lines_of(result)
        self.assertEqual(result.returncode, 1)
        self.assertEqual(list(unix)[2:], ["failed"])
        self.assertRegex(unix["failed"], reason)
        self.assertEqual([list(line)[2:] for line in others],
                         [FIGURES if zygotetest.IN_GUEST else ["skipped"]] * 2)

    def test_wrong_page_of_a_request_is_noticed(self):
        self.check(f"{1 << 20} {200 * 4096}", "^request 1 is not what was sent$")

    def test_wrong_end_of_a_reply_is_noticed(self):
        self.check("64 63", "^reply 1 is not what was sent$")

    def test_dead_server_ends_its_variant(self):
        self.check(f"{1 << 20} -1", "ended without a result|has closed the socket")

    def test_dead_client_ends_its_variant(self):
        self.check("64 -1", "ended without a result")

    def test_lost_output_is_an_error(self):
        with open("/dev/full", "w") as full:
            result = bench("call-64", stdout=full)
        self.assertEqual(result.returncode, 1)
        self.assertIn("cannot write to standard output: No space left", result.stderr)


class Usage(unittest.TestCase):
    def test_help_has_every_scenario_and_an_example(self):
        result = bench("--help")
        self.assertEqual(result.returncode, 0)
        for word in *SCENARIOS, "sandbox", "Examples:":
            self.assertIn(word, result.stdout.split())

    def test_bad_usage_is_named_and_nothing_runs(self):
        for args, message in [(["call-64", "cal-1m"], "'cal-1m'; did you mean 'call-1m'?"),
                              (["--", "\033x"], "unknown scenario '\\x1bx'"),
                              (["call-64", "--jsno"], "unknown option '--jsno'"),
                              (["--rounds", "0"], "--rounds takes 1 to 10000000, not '0'"),
                              (["entry-6"], "unknown scenario 'entry-6'"),
                              (["--skip", "clasic"], "'clasic'; did you mean 'classic'?"),
                              (["--time", "2h"], "--time takes up to 1h"),
                              (["--set", "pool"], "--set takes KEY=VALUE"),
                              (["--python", "python3"], "--python takes an absolute path"),
                              (["--template", "t", "call"], "--template takes no scenario"),
                              (["--rounds"], "--rounds needs a value")]:
            with self.subTest(args):
                result = bench(*args)
                self.assertEqual((result.returncode, result.stdout), (2, ""))
                self.assertIn(message, result.stderr)


zygotetest.main()
