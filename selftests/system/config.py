#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Mistakes in [service] and [system], and a daemon that has services but no bus."""
import os
import socket
import subprocess
import tempfile
import unittest.mock

import fixture
import zygotetest
from fixture import ACTOR, service
from zygotetest import PATIENCE, ZYGOTED

MISTAKES = [
    ("[service a]\n", r":5: \[service a\] needs a key 'template'"),
    (service("a", "actro"), r"\[service a\] names 'actro'.* did you mean 'actor'"),
    (service("a") + service("a"), r":8: \[service a\] is already on line 5"),
    (service("a b"), "'a b' is no name for a service"),
    (service("user.1.a"), "'user.1.a' is no name"),
    ("[service]\n", "'' is no name"),
    ("[services a]\n", r"expected \[daemon\], \[template NAME\], \[service NAME\].* \[system\]"),
    (service("a", autostrat="yes"), r"'autostrat' in \[service a\]; did you mean 'autostart'"),
    (service("a", rlimt="core=0"), "did you mean 'rlimit'"),
    (service("a", clear_env="yes"), "unknown key 'clear_env'"),
    (service("a", nice="high"), r":8: in \[service a\]: bad nice 'high'"),
    (service("a", nice=1) + "Nice = 2\n", "'nice' is given twice"),
    (service("a", abi="vax"), r"\[service a\].*'vax'"),
    (service("a", user="no-such-user"), "'no-such-user'.* no such user"),
    (service("a", instance="many"), "single, per-user or per-call"),
    (service("a", instance="per-user", autostart="yes"), "'autostart'.* instance = single"),
    (service("a", instance="per-call", restart="always"), "per-call, and so cannot 'restart'"),
    (service("a", isolated="yes", user=5), "both 'isolated' and 'user'"),
    (service("a", actions="x, y z"), r"'y z' in \[service a\] is no name for an action"),
    (service("a", actions=",".join(f"x{i}" for i in range(17))), "more than 16 actions"),
    (service("a", actions="b") + service("b"), r"action 'b' of \[service a\] is a service's"),
    (service("a", requires="b"), r"\[service a\] requires 'b', and there is no such"),
    (service("a", requires="b") + service("b", instance="per-call"), "'b', which must have"),
    (service("a", requires="b," * 33) + service("b"), "more than 32 services"),
    (service("a", requires="a"), "cycle: a -> a$"),
    (service("x", requires="b") + service("a", requires="ok, b") + service("b", requires="c")
     + service("c", requires="a") + service("ok"), ":13: .* cycle: b -> c -> a -> b$"),
    ("".join(service(f"s{i}") for i in range(257)), "more than 256 services"),
    ("[system]\nuser = no-such-user\n", r"'no-such-user' for key 'user' in \[system\]"),
    ("[system]\nisolated-uids = 0-9\n", ":5: .* includes root's"),
    ("[system]\nuser = 99000\n", r"includes 99000, the uid of \[system\]"),
    (service("a", user=99999), r"includes 99999, the uid of \[service a\]"),
    ("[system]\nmemory-stall = 101\n", "0 to 100"),
    ("[system]\nmemory-reserve = lots\n", "a size"),
]


def check(text):
    with tempfile.NamedTemporaryFile("w", newline="") as file:
        file.write(text)
        file.flush()
        return subprocess.run([ZYGOTED, "--check", "--config", file.name], text=True,
                              capture_output=True, timeout=PATIENCE)


class Config(fixture.Case):
    def test_a_mistake_is_named(self):
        for text, message in MISTAKES:
            with self.subTest(message):
                result = check(ACTOR + text)
                self.assertEqual(result.returncode, 1)
                self.assertRegex(result.stderr, message)

    def test_sections_come_in_any_order_and_as_editors_save_them(self):
        text = ('\ufeff[ Service "a" ]\n  Template = "actor"\nREQUIRES = b, c ; both\nNice = "5"\n'
                "rlimit = core=0\nrlimit = nofile=64\nNo_New_Privs = on\nwrap = 'env' -u 'A'\n"
                + service("b", requires="c") + service("c") + "[SYSTEM]\ncritical = On\n" + ACTOR)
        result = check(text.replace("\n", "\r\n"))
        self.assertEqual((result.returncode, result.stderr), (0, ""))

    def test_the_longest_chain_is_no_cycle(self):
        chain = "".join(service(f"s{i}", requires=f"s{i + 1}") for i in range(255))
        self.assertEqual(check(ACTOR + chain + service("s255")).stderr, "")

    def test_without_a_bus_jobs_run_and_init_is_told(self):
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as init:
            init.bind(f"\0zygote-test/{os.getpid()}")
            init.settimeout(PATIENCE)
            with unittest.mock.patch.dict(os.environ, NOTIFY_SOCKET=f"@zygote-test/{os.getpid()}"):
                self.boot(service("a", autostart="yes"), "[template true]\nprogram = true\n")
            self.assertEqual(init.recv(512), b"READY=1\nSTATUS=ready, with no bus")
        self.assertIn("no [service] can start without a bus", self.daemon.log())
        self.assertIsNone(self.daemon.status()["system"])
        self.assertRegex(self.refusal("start", "a"), r"needs .*(module|zygote\.ko)")
        self.zygote("run", "true")


zygotetest.main()
