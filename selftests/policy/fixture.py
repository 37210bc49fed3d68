# SPDX-License-Identifier: MIT
"""A test case whose daemon has no policy until a case gives it one, and users to be."""
import contextlib
import os
import resource
import signal
import socket
import struct
import subprocess
import sys

sys.path.insert(0, sys.path[0] + "/../lib")
import wire
import zygotecase
from zygotetest import PATIENCE, eventually, needs_root

ALICE, BOB, TEAM = 61001, 61002, 61100
PREFIX = zygotecase.use_public_copy("probe.so", "member.so")
PROBE, ZYGOTE = PREFIX + "/jobs/probe.so", PREFIX + "/bin/zygote"
GONE = "the process that connected is gone"
# To reload this one reads the policy again, and costs no preload.
IDLE = "[template idle]\nprogram = true\nlazy = yes\n"


def template(name, *lines):
    return "\n".join((f"[template {name}]", "pool = 1", *lines, ""))


def section(name, *lines):
    return "\n".join((f"[policy {name}]", *lines, ""))


def user(uid, *groups):
    """For subprocess."""
    return dict(user=uid, group=uid, extra_groups=list(groups))


def android_request(*args):
    return "".join(f"{line}\n" for line in (len(args), *args)).encode()


def android_ask(client, *args):
    """The number that its answer starts with, or None if the daemon has hung up."""
    try:
        client.socket.sendall(android_request(*args))
        answer = client.socket.recv(64)
    except (BrokenPipeError, ConnectionResetError):
        return None
    return struct.unpack_from(">i", answer)[0] if answer else None


@needs_root
class Case(zygotecase.Case):
    templates = ""

    @classmethod
    def setUpClass(cls):
        cls.config = IDLE + cls.templates
        super().setUpClass()

    def setUp(self):
        self.policy()

    def policy(self, *sections):
        self.write("zygote.conf", self.config + "".join(sections))
        with contextlib.closing(wire.Client()) as root:
            root.socket.connect(self.daemon.socket)
            reply = root.ask(wire.frame(wire.RELOAD, b"idle\0"))
        self.assertEqual(reply.type, wire.DONE, reply.text)
        self.log_start = len(self.daemon.log())

    def grant(self, *lines, templates="*"):
        """To Alice."""
        self.policy(section("ci", f"peer-user = {ALICE}", f"templates = {templates}", *lines))

    def log(self):
        """Since the policy was set."""
        return self.daemon.log()[self.log_start:]

    def ask(self, who, *args, status=0):
        """Run the command as a uid, as user() says, or under a wrapper that is a list of words."""
        options = user(who) if isinstance(who, int) else who if isinstance(who, dict) else {}
        result = subprocess.run([*(who if isinstance(who, list) else []), ZYGOTE, *args],
                                env=self.daemon.env, cwd=self.daemon.directory, text=True,
                                stdin=subprocess.DEVNULL, capture_output=True,
                                timeout=4 * PATIENCE, **options)
        self.assertEqual(result.returncode, status, result.stderr)
        return result.stderr if status else result.stdout

    def refused(self, message, who, *args):
        self.assertIn(message, self.ask(who, *args, status=126))

    def job(self, who, *options, template="cat"):
        """The status of a job of a template that runs cat."""
        return zygotecase.status_of(self.ask(who, "run", *options, template, "/proc/self/status"))

    def connect(self, uid, android=None):
        """A client that the daemon has seen as `uid`; `greeting` is how it answered then."""
        client = wire.Client(socket.SOCK_STREAM if android else socket.SOCK_SEQPACKET)
        self.addCleanup(client.close)
        with zygotecase.being(uid):
            client.socket.connect(self.daemon.path(android or "socket"))
            client.greeting = (android_ask(client, "--boot-completed") if android else
                               client.ask(wire.frame(wire.LIST)))
        return client

    def connect_in_child(self, client, path, mark=None):
        """The child's pid, once it has exited. It is yet to be reaped."""
        pid = os.fork()
        if not pid:
            try:
                if mark is not None:
                    resource.setrlimit(10, (mark, mark))  # RLIMIT_LOCKS
                client.socket.connect(path)
            finally:
                os._exit(0)
        os.waitid(os.P_PID, pid, os.WEXITED | os.WNOWAIT)
        self.addCleanup(client.close)
        return pid

    def account(self, uid):
        return next((peer for peer in self.daemon.status()["peers"] if peer["uid"] == uid), None)

    def await_no_account(self, uid):
        eventually(lambda: not self.account(uid), f"the account of {uid} to go")

    def end_afterwards(self, pid):
        def end(pidfd):
            with contextlib.suppress(ProcessLookupError):
                signal.pidfd_send_signal(pidfd, signal.SIGKILL)
            os.close(pidfd)

        self.assertGreater(pid, 1, self.log())
        self.addCleanup(end, os.pidfd_open(pid))
        return pid

    @contextlib.contextmanager
    def daemon_stopped(self, daemon=None):
        process = (daemon or self.daemon).process
        process.send_signal(signal.SIGSTOP)
        try:
            eventually(lambda: zygotecase.process_status(process.pid)["State"][0] == "T")
            yield
        finally:
            process.send_signal(signal.SIGCONT)
