# SPDX-License-Identifier: MIT
"""A daemon for each case, from a copy of the build whose zygoted the case may replace."""
import contextlib
import json
import os
import signal
import sys

sys.path.insert(0, sys.path[0] + "/../lib")
import wire
import zygotecase
import zygotetest
from zygotetest import PATIENCE, Daemon, eventually

ALICE = 61001
AS_ALICE = dict(user=ALICE, group=ALICE, extra_groups=[])
PREFIX = zygotecase.use_public_copy("probe.so", "actor.so", "greedy")
PROBE, GREEDY = PREFIX + "/jobs/probe.so", PREFIX + "/jobs/greedy"
ZYGOTED = zygotetest.ZYGOTED
# The default could pass in a guest on a busy machine.
PATIENT = f"[daemon]\nupgrade-timeout = {PATIENCE}\n"

with open(ZYGOTED, "rb") as _file:
    PROGRAM = _file.read()


def install(contents, path=ZYGOTED, mode=0o755):
    """As a package manager does: a new file takes the old one's name."""
    with open(path + ".new", "wb") as file:
        file.write(contents)
    os.chmod(path + ".new", mode)
    os.rename(path + ".new", path)


def section(kind, name, *lines):
    return "\n".join((f"[{kind} {name}]", *lines, ""))


def probe(name, *lines):
    return section("template", name, f"library = {PROBE}", "pool = 1", "pool-max = 1", *lines)


def for_alice(*lines):
    return section("policy", "alice", f"peer-user = {ALICE}", "templates = *", *lines)


def read(path):
    with open(path) as file:
        return file.read()


def exists(pid):
    return os.path.exists(f"/proc/{pid}")


def descriptors(pid):
    """By number, what each is open on."""
    found = {}
    for name in os.listdir(f"/proc/{pid}/fd"):
        with contextlib.suppress(FileNotFoundError):
            found[int(name)] = os.readlink(f"/proc/{pid}/fd/{name}")
    return found


def children(pid):
    return set(map(int, read(f"/proc/{pid}/task/{pid}/children").split()))


def send_signal(pid, number):
    pidfd = os.pidfd_open(pid)
    try:
        signal.pidfd_send_signal(pidfd, number)
    finally:
        os.close(pidfd)


class Case(zygotecase.Case):
    @classmethod
    def setUpClass(cls):
        pass

    def prepare(self, *sections, head=PATIENT, **options):
        """A daemon that is yet to be started. {dir} in a section is its directory."""
        self.daemon = Daemon(**options)
        self.addCleanup(self.daemon.stop)
        self.configure(*sections, head=head)

    def boot(self, *sections, **options):
        self.prepare(*sections, **options)
        self.pid = self.daemon.start().process.pid

    def configure(self, *sections, head=PATIENT):
        self.write("zygote.conf", head + "".join(sections).replace("{dir}", self.daemon.directory))

    def write(self, name, text=""):
        with open(self.daemon.path(name), "w") as file:
            file.write(text)

    def replace(self, contents, **options):
        self.addCleanup(install, PROGRAM)
        install(contents, **options)

    def upgrade(self):
        """To a new file, which the same process must then be running."""
        install(PROGRAM)
        result = self.daemon.zygote("reload", "--daemon", text=True)
        self.assertEqual(result.returncode, 0, result.stderr + self.daemon.log())
        self.assertTrue(os.path.samefile(f"/proc/{self.daemon.process.pid}/exe", ZYGOTED))

    def connect(self):
        client = wire.Client()
        self.addCleanup(client.close)
        client.socket.connect(self.daemon.socket)
        return client

    def await_read(self, client):
        """Until the daemon has read all that `client` has sent, none of it answered yet."""
        self.assertEqual(client.ask(wire.frame(wire.LIST)).type, wire.DONE)

    def await_log(self, text):
        eventually(lambda: text in self.daemon.log(), f"'{text}' in the log")

    def jobs(self):
        return json.loads(self.zygote("ps", "--json").stdout)["jobs"]

    def account(self, uid):
        return next((peer for peer in self.daemon.status()["peers"] if peer["uid"] == uid), {})

    def end_afterwards(self, pid):
        def end(pidfd):
            with contextlib.suppress(ProcessLookupError):
                signal.pidfd_send_signal(pidfd, signal.SIGKILL)
            os.close(pidfd)

        self.assertGreater(pid, 1, self.daemon.log())
        self.addCleanup(end, os.pidfd_open(pid))
        return pid

    def spawn(self, *args, **options):
        return self.end_afterwards(int(self.zygote("spawn", *args, **options).stdout))
