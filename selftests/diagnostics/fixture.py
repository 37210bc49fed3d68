# SPDX-License-Identifier: MIT
"""Reading the figures and the findings, ways to spoil a process's world, and a daemon's double."""
import contextlib
import json
import re
import socket
import struct
import subprocess
import sys
import tempfile
import threading
import unittest

sys.path.insert(0, sys.path[0] + "/../lib")
import zygotecase
import zygotetest
from zygotetest import PATIENCE

PREFIX = zygotecase.use_public_copy("without", "other-abi.so")
ZYGOTE, ZYGOTED = PREFIX + "/bin/zygote", PREFIX + "/bin/zygoted"
ALICE = dict(user=61001, group=61001, extra_groups=[])
AS_ALICE = ["/usr/bin/setpriv", "--reuid=61001", "--regid=61001", "--clear-groups"]
ONLY_OURS = {"PATH": "/usr/bin:/bin:/usr/sbin:/sbin", "ZYGOTE_SOCKET": PREFIX + "/no-socket"}

LABEL = r'(\w+)="((?:[^"\\\n]|\\[\\"n])*)"'
SAMPLE = re.compile(rf"zygote_(\w+)(?:{{((?:{LABEL},?)+)}})? ([0-9.]+)")


def parse(text):
    """{(name, label values...): number}"""
    samples = {}
    for line in text.split("\n")[:-1]:
        if not line.startswith("# "):
            match = SAMPLE.fullmatch(line)
            assert match, line
            key = (match[1], *(value for _, value in re.findall(LABEL, match[2] or "")))
            assert key not in samples, line
            samples[key] = float(match[5])
    return samples


def nonzero(samples, *start):
    """By their last label."""
    return {key[-1]: value for key, value in samples.items() if key[:-1] == start and value}


def without(call):
    return [PREFIX + "/jobs/without", call]


def with_mounts(script):
    return ["/usr/bin/unshare", "--mount", "/bin/sh", "-ec", script + '\nexec "$@"', "sh"]


NO_DEVICE = "mount -t tmpfs none /dev; mknod -m 666 /dev/null c 1 3"
NO_MODULE = NO_DEVICE + "; mount -t tmpfs none /sys/module"


def run(*command, **options):
    return subprocess.run(command, **{
        "env": ONLY_OURS, "cwd": "/", "text": True, "capture_output": True,
        "stdin": subprocess.DEVNULL, "timeout": 4 * PATIENCE, **options})


class Checks(unittest.TestCase):
    def doctor(self, *args, under=(), socket=None, env=(), **options):
        """Its report. It must end with the status that the worst finding calls for."""
        env = {**ONLY_OURS, **({"ZYGOTE_SOCKET": socket} if socket else {}), **dict(env)}
        result = run(*under, ZYGOTE, "doctor", "--json", "--timeout", str(PATIENCE), *args,
                     env=env, **options)
        self.assertEqual(result.stderr, "")
        report = json.loads(result.stdout)
        levels = {finding["level"] for finding in report["findings"]}
        worst = max(["ok", *levels - {"note"}], key=["ok", "warning", "error"].index)
        self.assertEqual((report["level"], result.returncode),
                         (worst, ["ok", "warning", "error"].index(worst)))
        return report

    def expect(self, report, check, level, text="", remedy=""):
        found = [each for each in report["findings"] if each["check"] == check]
        self.assertEqual([each["level"] for each in found], [level], found)
        self.assertIn(text, found[0]["text"])
        self.assertIn(remedy, found[0]["remedy"] or "")
        if level in ("warning", "error"):
            self.assertTrue(found[0]["remedy"], found)

    def refused_start(self, *under, env=()):
        """The one line of a daemon that cannot have the module engine."""
        result = run(*under, ZYGOTED, "--engine", "module", env={**ONLY_OURS, **dict(env)})
        self.assertEqual((result.returncode, result.stderr.count("\n")), (1, 1), result.stderr)
        return result.stderr


class Case(zygotecase.Case, Checks):
    def metrics(self, **options):
        return parse(self.zygote("metrics", **options).stdout)

    def batch(self, *jobs, status=0):
        result = self.zygote("batch", "-j", "4", status=status,
                             input="".join(json.dumps(job) + "\n" for job in jobs))
        return [json.loads(line) for line in result.stdout.splitlines()]

    def await_embryos(self, name, count):
        zygotetest.eventually(lambda: self.metrics()["pool_embryos", name] == count, "the pool")


HEADER = struct.Struct("=IBBHIIQ")
STATUS, ANY, DONE, FAILED = 6, None, 0x100, 0x101


def _serve(listener, answers):
    with contextlib.suppress(OSError):
        while True:
            with listener.accept()[0] as client, contextlib.suppress(OSError):
                while packet := client.recv(4096):
                    *_, kind, _, _, number = HEADER.unpack_from(packet)
                    if source := answers.get(kind, answers.get(ANY)):
                        reply, body = DONE, json.dumps(next(source)).encode() + b"\0"
                    else:
                        reply, body = FAILED, struct.pack("=IIIi", 16, 1, 0, 95) + b"unknown\0"
                    client.send(HEADER.pack(len(body), 1, 0, reply, 0, 0, number) + body +
                                bytes(-len(body) % 8))


@contextlib.contextmanager
def double(answers):
    """An environment whose daemon answers each type of request with the next of its `answers`."""
    with tempfile.TemporaryDirectory() as directory, \
            socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as listener:
        listener.bind(directory + "/socket")
        listener.listen()
        server = threading.Thread(target=_serve, args=(listener, answers))
        server.start()
        try:
            yield dict(ONLY_OURS, ZYGOTE_SOCKET=directory + "/socket")
        finally:
            listener.shutdown(socket.SHUT_RDWR)
            server.join()
