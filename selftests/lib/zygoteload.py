# SPDX-License-Identifier: MIT
"""A test case for pressing on a daemon: raw clients, and what the daemon holds and spends."""
import contextlib
import os
import resource
import socket
import struct
import time

import wire
import zygotecase
from zygotetest import eventually

ALICE, BOB = 61001, 61002
EXIT = wire.spawn("lib", "exit_with", "0")
WAIT = wire.spawn("lib", "wait_for_ever")
LIST, STATUS = wire.frame(wire.LIST), wire.frame(wire.STATUS)

resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)


def android_spawn(client, *args):
    """The pid, -1, or None if the daemon has hung up."""
    try:
        client.socket.sendall("".join(f"{line}\n" for line in (len(args), *args)).encode())
        answer = client.socket.recv(5)
    except (BrokenPipeError, ConnectionResetError):
        return None
    return struct.unpack(">ix", answer)[0] if answer else None


def descriptors(pid):
    return {int(name) for name in os.listdir(f"/proc/{pid}/fd")}


def memory_kb(pid, field):
    return int(zygotecase.process_status(pid)[field].split()[0])


def activity(pid):
    """Whether it sleeps, how often it has gone to sleep, and its CPU time in ticks."""
    status = zygotecase.process_status(pid)
    with open(f"/proc/{pid}/stat") as file:
        fields = file.read().rpartition(") ")[2].split()
    return (status["State"][0] == "S", int(status["voluntary_ctxt_switches"]),
            int(fields[11]) + int(fields[12]))


def await_rest(pid, wakeups_a_second=0, seconds=0.15):
    """Load can only put off such a quiet spell, and a process that spins never has one."""
    def is_quiet():
        began, before = time.monotonic(), activity(pid)
        time.sleep(seconds)
        after, passed = activity(pid), time.monotonic() - began
        return (before[0] and after[0] and after[2] - before[2] <= 2 and
                after[1] - before[1] <= wakeups_a_second * passed)

    eventually(is_quiet, f"process {pid} to rest")


class Case(zygotecase.Case):
    """Its configuration has a template `lib` of probe.so."""

    @property
    def pid(self):
        return self.daemon.process.pid

    def connect(self, uid=None, android=False):
        client = wire.Client(socket.SOCK_STREAM if android else socket.SOCK_SEQPACKET)
        self.addCleanup(client.close)
        with zygotecase.being(uid):
            client.socket.connect(self.daemon.path("lib.sock" if android else "socket"))
        return client

    def account(self, uid):
        return next((peer for peer in self.daemon.status()["peers"] if peer["uid"] == uid), None)

    def check_runs(self, client, request=EXIT):
        reply = client.ask(request)
        self.assertEqual(reply and reply.type, wire.STARTED, reply)
        self.assertEqual(client.receive().type, wire.EXITED)

    def check_failed(self, reply, number, text):
        self.assertEqual(reply and reply[:2], (wire.FAILED, number), reply)
        self.assertIn(text, reply.text)

    def settle(self, embryos=1):
        """How many descriptors the daemon has at rest."""
        eventually(lambda: self.template("lib")["embryos"] == embryos, "a full pool")
        await_rest(self.pid, seconds=0.05)
        return len(descriptors(self.pid))

    def start_logger(self):
        """So that its descriptors are there before a case counts."""
        client = self.connect(android=True)
        self.zygote("wait", str(android_spawn(client, "exit_with", "0")))
        client.close()

    def await_descriptors(self, count):
        eventually(lambda: len(descriptors(self.pid)) <= count, f"{count} descriptors")

    @contextlib.contextmanager
    def limited(self, kind, soft, pid=None):
        old = resource.prlimit(pid or self.pid, kind)
        resource.prlimit(pid or self.pid, kind, (soft, old[1]))
        try:
            yield
        finally:
            resource.prlimit(pid or self.pid, kind, old)
