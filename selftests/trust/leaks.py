#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Marks that were planted in the daemon and in earlier requests are nowhere in a later job."""
import ctypes
import os
import re
import signal
import subprocess
import unittest

from fixture import (ALICE, BOB, JOBS, NO_CAPABILITIES, POLICY, PREFIX, PYTHON, RUNTIMES, ZYGOTED,
                     Case, as_user, put, zygotecase, zygotetest)

MARK = re.compile(rb"mark-of-[a-z]+")
PYTHON_WAIT = "-c", "import os; os.write(1, b'%d\\n' % os.getpid()); os.read(0, 1)"
LAUNCHER = f"""#!/bin/sh
export SECRET=mark-of-daemon NOTIFY_SOCKET={PREFIX}/mark-of-init
trap '' USR1
exec setpriv --inh-caps +net_raw --ambient-caps +net_raw {ZYGOTED} "$@" 9>{PREFIX}/mark-of-log
"""


def mappings(pid):
    with open(f"/proc/{pid}/maps") as maps:
        return [line.split() for line in maps]


def marks_in(pid):
    """In its memory, which has its arguments and environment, and in its descriptors' names."""
    found = set()
    with open(f"/proc/{pid}/mem", "rb", buffering=0) as memory:
        for span, mode, *rest in mappings(pid):
            start, end = (int(address, 16) for address in span.split("-"))
            if mode[0] == "r" and not rest[-1].startswith("[v"):
                found.update(MARK.findall(os.pread(memory.fileno(), end - start, start)))
    for fd in os.listdir(f"/proc/{pid}/fd"):
        found.update(MARK.findall(os.readlink(f"/proc/{pid}/fd/{fd}".encode())))
    return {mark.decode().removeprefix("mark-of-") for mark in found}


def shared_memory(pid):
    return [fields for fields in mappings(pid) if fields[1] == "rw-s"]


class Leaks(Case):
    config = POLICY + f"""
        [template library]
        {RUNTIMES[0]}
        [template program]
        {RUNTIMES[1]}
        [template command]
        {RUNTIMES[2]}
        [template child]
        from = library
        [template lowered]
        {RUNTIMES[0]}
        preload-user = nobody
        [template dropped]
        {RUNTIMES[0]}
        preload-user = {ALICE}
        user = {ALICE}
        [template python]
        python = {PYTHON}
    """

    @classmethod
    def setUpClass(cls):
        witness = ctypes.CDLL(f"{JOBS}/witness.so")
        cls.has_keyrings = witness.join_keyring() > 0 and witness.plant_key(b"daemon's") > 0
        zygotetest.ZYGOTED = put(PREFIX + "/launcher", LAUNCHER, 0o755)
        super().setUpClass()

    def plant(self, name, verb):
        """A request that runs, one too large for a packet, and one that is refused."""
        with open(self.daemon.path("mark-of-input"), "w+") as marked:
            for options, status in ([], 0), (["--env", "PAD=" + "x" * 100000], 0), \
                    (["--abi", "s390x"], 127):
                self.zygote("run", *options, "--env", "A=mark-of-environment", name, *verb,
                            "mark-of-argument", stdin=marked, status=status, cwd="/")

    def check_clean(self, name, *options, verb=("wait",)):
        self.plant(name, verb)
        pid = self.park("--user", str(ALICE), "--env", "A=mark-of-own", *options, name, *verb)
        self.assertEqual(marks_in(pid), {"own"})
        self.assertEqual(sorted(os.listdir(f"/proc/{pid}/fd")), ["0", "1", "2"])
        self.assertEqual(shared_memory(pid), [])
        status = zygotecase.process_status(pid)
        for key in "CapInh", "CapPrm", "CapEff", "CapAmb":
            self.assertEqual(status[key], NO_CAPABILITIES, key)
        self.assertFalse(int(status["SigIgn"], 16) & 1 << signal.SIGUSR1 - 1)
        self.assertEqual(int(status["SigBlk"], 16), 0)

    @unittest.skipIf(zygotetest.SANITIZED, "ASan's shadow memory is too large to read")
    def test_the_daemon_has_the_marks(self):
        pid = self.daemon.process.pid
        self.assertLessEqual({"daemon", "init", "log"}, marks_in(pid))
        self.assertNotEqual(zygotecase.process_status(pid)["CapAmb"], NO_CAPABILITIES)

    def test_warm(self):
        for name in "library", "program", "command", "child", "lowered", "dropped":
            with self.subTest(name):
                self.check_clean(name)

    def test_cold_and_wrapped(self):
        for name in "library", "program", "child":
            with self.subTest(name):
                self.check_clean(name, "--env", "LD_BIND_NOW=1")
                self.check_clean(name, "--wrap", "env")

    def test_python(self):
        self.check_clean("python", verb=PYTHON_WAIT)
        self.check_clean("python", "--env", "PYTHONOPTIMIZE=1", verb=PYTHON_WAIT)

    def test_preload_has_no_capability_to_pass_on(self):
        status = zygotecase.status_of(self.warm("library", "preloaded"))
        self.assertEqual((status["CapInh"], status["CapAmb"]), (NO_CAPABILITIES,) * 2)

    def test_environment_of_roots_start(self):
        env = dict(self.daemon.env, TOKEN="mark-of-start")
        for settings, found in ([], set()), (["match-env=TOKEN", "ignore-env=TOKEN"], {"start"}):
            name = self.start(RUNTIMES[0], *settings, env=env)
            child = self.start(f"from={name}")
            self.assertEqual(marks_in(self.park(child, "wait")), {"start"})
            for each in child, name:
                self.assertEqual(marks_in(self.park(each, "wait", **as_user(BOB))), found)
        name = self.start(RUNTIMES[0], "network=none", env=env)
        self.assertEqual(marks_in(self.park(name, "wait")), set())

    def test_keyrings(self):
        if not self.has_keyrings:
            self.skipTest("no keyrings here")
        self.assertEqual(subprocess.check_output([f"{JOBS}/witness", "find-key"]),
                         b"daemon's")
        self.warm("library", "plant-key", "bob's", **as_user(BOB))
        for name in "library", "child", "dropped":
            self.assertEqual(self.warm(name, "find-key", **as_user(ALICE)), "none")

    def test_only_the_templates_own_user_holds_the_prefault_plan(self):
        name = self.start(RUNTIMES[0])
        self.assertEqual(shared_memory(self.park(name, "wait", **as_user(BOB))), [])
        self.assertEqual(len(shared_memory(self.park(name, "wait"))), 1)
        name = self.start(RUNTIMES[0], "network=none")
        self.assertEqual(shared_memory(self.park(name, "wait")), [])

    def test_job_that_stops_before_its_cold_start_holds_no_plan(self):
        job = self.begin("run", "--user", str(BOB), "--wait-for-debugger", "--wrap", "env",
                         self.start(RUNTIMES[0]))
        self.assertEqual(shared_memory(int(job.stderr.readline().split()[2])), [])

    def test_each_template_has_its_own_report_socket(self):
        names = "library", "program", "child", "dropped"
        self.assertEqual(len({os.readlink(f"/proc/{self.ready(name)}/fd/60") for name in names}),
                         len(names))


zygotetest.main()
