#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Each limit of the configuration: at it, one past it and far past it, in 32 MiB."""
import os
import socket
import subprocess
import tempfile
import unittest

from fixture import KIB, MIB, capped
from zygotetest import PATIENCE, ZYGOTED, Daemon, main

TEMPLATE = "[template t]\nprogram = true\n"
POLICY = "[policy p]\npeer-user = *\n"


def lines(pattern, count):
    return "".join(pattern.format(n, n + 1) + "\n" for n in range(count))


def service(name):
    return f"[service {name}]\ntemplate = t\n"


def repeated(head, pattern):
    return lambda count: head + lines(pattern, count)


def sized(pattern):
    return lambda count: pattern.format("x" * count)


def number(pattern):
    return pattern.format


# What makes a file with so many, the most that there may be, and the complaint.
LIMITS = {
    "file": (lambda n: "\n" * n, MIB, "larger than 1 MiB"),
    "line": (lambda n: TEMPLATE + "  " + "env = A=".ljust(n, "x") + " # more", 64 * KIB,
             ":3: the line is longer than 65536 bytes"),
    "title": (lambda n: "[" + "daemon".ljust(n) + "]", 49, "longer than"),
    "template_name": (sized("[template {}]\nprogram = true"), 40, "1 to 40|longer than"),
    "policy_name": (sized("[policy {}]\npeer-user = *"), 40, "1 to 40|longer than"),
    "service_name": (sized(TEMPLATE + service("{}")), 40, "1 to 40|longer than"),
    "templates": (repeated("", "[template t{}]\nprogram = true"), 256, "more than 256 templates"),
    "policies": (repeated("", "[policy p{}]\npeer-user = *"), 256, "more than 256 policies"),
    "services": (repeated(TEMPLATE, service("s{}")), 256, "more than 256 services"),
    "ancestors": (repeated("[template t0]\nprogram = true\n", "[template t{1}]\nfrom = t{0}"), 8,
                  "more than 8 ancestors"),
    "env": (repeated(TEMPLATE, "env = V{}="), 4096, "'env' .* more than 4096 items"),
    **{key: (repeated(TEMPLATE, key + " = v{}"), 4096, f"'{key}' .* more than 4096 items")
       for key in ("match-env", "ignore-env", "watch")},
    "secondary": (repeated(TEMPLATE + "[template u]\nprogram = true\n", "secondary = t"), 16,
                  "more than 16 items"),
    **{key: (number(TEMPLATE + key + " = {}"), 1024, "from 0 to 1024")
       for key in ("pool", "pool-max", "threads")},
    "binds": (repeated(TEMPLATE + "bind = /usr\n", "bind-ro = /usr:/mnt/{}"), 63,
              "more than 64 binds"),
    **{key: (repeated(TEMPLATE, key + " = /usr"), 256, "more than 256 paths")
       for key in ("read", "write")},
    "syscalls": (repeated(TEMPLATE, "syscalls = +read"), 1024, "more than 1024 names"),
    "label": (sized(TEMPLATE + "label = {}"), 1024, "label has at most 1024"),
    "hostname": (sized(TEMPLATE + "hostname = {}"), 64, "a hostname 64"),
    "patterns": (repeated(POLICY, "templates = t{}"), 1024, "more than 1024 patterns"),
    "ids": (repeated(POLICY, "gids = {1}0"), 4096, "at most 4096 ids"),
    "spawn_rate": (number(POLICY + "spawn-rate = {}/s"), 1000000, "1000000"),
    "actions": (repeated(TEMPLATE + service("s"), "actions = a{}"), 16, "more than 16 actions"),
    "action": (sized(TEMPLATE + service("s") + "actions = {}"), 127, "1 to 127 letters"),
    "requires": (lambda n: TEMPLATE + lines(service("s{}"), min(n, 200)) + service("s") +
                 lines("requires = s{}", n), 32, "more than 32 services"),
}


def check(path):
    return subprocess.run([ZYGOTED, "--check", "--config", path], capture_output=True, text=True,
                          timeout=PATIENCE, preexec_fn=capped(32 * MIB))


class Config(unittest.TestCase):
    def setUp(self):
        self.directory = self.enterContext(tempfile.TemporaryDirectory())

    def check_limit(self, make, most, complaint):
        path = self.directory + "/zygote.conf"
        for count in most, most + 1, 10 * most:
            with open(path, "w") as file:
                file.write(make(count))
            result = check(path)
            self.assertEqual(result.returncode, count > most, (count, result.stderr))
            self.assertRegex(result.stderr, complaint if count > most else "^$")

    def test_period_of_a_spawn_rate(self):
        path = self.directory + "/zygote.conf"
        for period, status in ("999us", 1), ("1ms", 0), ("1d", 0), ("86400001ms", 1):
            with open(path, "w") as file:
                file.write(f"{POLICY}spawn-rate = 1/{period}\n")
            result = check(path)
            self.assertEqual(result.returncode, status, (period, result.stderr))
            self.assertRegex(result.stderr, ":3: .*spawn-rate" if status else "^$")

    def test_huge_file_is_not_read_to_its_end(self):
        with open(self.directory + "/huge", "w") as file:
            file.truncate(1 << 40)
        self.assertIn("larger than 1 MiB", check(file.name).stderr)

    def test_path_of_a_socket(self):
        daemon = Daemon()
        daemon.env["ZYGOTE_SOCKET"] = daemon.socket = daemon.path("s").ljust(107, "s")
        with daemon:
            result = subprocess.run([ZYGOTED, "--socket", daemon.socket + "s"], text=True,
                                    capture_output=True, timeout=PATIENCE)
        self.assertEqual(result.returncode, 1)
        self.assertIn("a socket's path has 1 to 107 bytes", result.stderr)

    def test_sockets_from_systemd(self):
        """It takes them all before it reads the configuration."""
        def hand_over():
            os.dup2(bound.fileno(), 2000)
            for fd in range(3, 3 + count):
                os.dup2(2000, fd)

        bound = self.enterContext(socket.socket(socket.AF_UNIX))
        bound.bind(self.directory + "/socket")
        for count in 1024, 1025:
            result = subprocess.run(
                ["bash", "-c", f'LISTEN_PID=$$ LISTEN_FDS={count} exec "$0" --check', ZYGOTED],
                preexec_fn=hand_over, close_fds=False, capture_output=True, text=True)
            self.assertEqual(result.returncode, count > 1024, result.stderr)
        self.assertIn("LISTEN_FDS", result.stderr)


for name, limit in LIMITS.items():
    setattr(Config, "test_" + name.replace("-", "_"),
            lambda self, limit=limit: self.check_limit(*limit))

main()
