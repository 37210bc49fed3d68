#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""A daemon that is out of processes: by RLIMIT_NPROC on the host, and by pids.max in a guest."""
import contextlib
import errno
import os

import fixture
import wire
import zygotecase
from zygotecase import being
from zygoteload import ALICE, EXIT, LIST, WAIT, Case, android_spawn, await_rest
from zygotetest import IN_GUEST, Daemon, eventually, main, needs_root

MOST = 12
OUT = "out of processes; raise its RLIMIT_NPROC or pids.max"
# RLIMIT_NPROC counts by uid, across the machine.
OWNER = None if IN_GUEST else 3000000 + os.getpid()
PROBE = (zygotecase.HERE if IN_GUEST else zygotecase.use_public_copy("probe.so") + "/jobs") + \
    "/probe.so"
CONFIG = "[daemon]\nsocket-mode = 0666\n" + fixture.config(PROBE, pool=2)


def write(path, text):
    with open(path, "w") as file:
        file.write(text)


@contextlib.contextmanager
def new_cgroup():
    def remove():
        with contextlib.suppress(OSError):
            os.rmdir(path)
        return not os.path.exists(path)

    path = f"/sys/fs/cgroup/test-{os.getpid()}"
    write("/sys/fs/cgroup/cgroup.subtree_control", "+pids +memory")
    os.mkdir(path)
    try:
        yield path
    finally:
        write(path + "/cgroup.kill", "1")
        eventually(remove, f"{path} to empty")


@needs_root
class Processes(Case):
    @classmethod
    def setUpClass(cls):
        if IN_GUEST:
            cls.cgroup = cls.enterClassContext(new_cgroup())
            write(cls.cgroup + "/pids.max", str(MOST))
            cls.daemon = Daemon(CONFIG, under=[
                "sh", "-c", 'echo $$ >"$0"/cgroup.procs && exec "$@"', cls.cgroup])
        else:
            # Its clients keep the usual limit.
            cls.daemon = Daemon(CONFIG, under=["prlimit", f"--nproc={MOST}"],
                                identity=dict(user=OWNER, group=OWNER, extra_groups=[]))
        cls.enterClassContext(cls.daemon)

    def connect(self, uid=OWNER, android=False):
        """Seen by the daemon as that user."""
        with being(uid):
            client = super().connect(android=android)
            if not android:
                client.ask(LIST)
        return client

    def fill(self):
        """A client whose jobs have taken all the processes."""
        client = self.connect()
        replies = [client.ask(WAIT) for _ in range(MOST)]
        self.assertEqual(replies[0].type, wire.STARTED, replies[0])
        self.check_failed(replies[-1], errno.EAGAIN, OUT)
        return client

    def setUp(self):
        self.start_logger()
        self.before = self.settle(2)

    def tearDown(self):
        self.doCleanups()
        self.settle(2)
        self.check_runs(self.connect())
        self.doCleanups()
        self.await_descriptors(self.before)

    def test_descriptors_are_closed_without_a_worker(self):
        """On io_uring a thread closes those of another user."""
        client = self.connect(ALICE)
        self.fill()
        client.socket.shutdown(1)
        self.assertIsNone(client.receive())

    def test_jobs_are_refused_until_some_have_ended(self):
        template = self.ready("lib")
        self.fill()
        self.check_failed(self.connect().ask(EXIT), errno.EAGAIN, OUT)
        self.assertEqual(android_spawn(self.connect(android=True), "exit_with", "0"), -1)
        for pid in self.pid, template:
            await_rest(pid, 0, 0.3)

    def test_reload_fails_and_the_old_template_stays(self):
        template = self.ready("lib")
        client = self.fill()
        self.assertEqual(client.ask(wire.frame(wire.RELOAD, b"lib\0")).type, wire.DONE)
        self.assertIn(OUT, client.status()["templates"][0]["error"])
        self.assertEqual(client.status()["templates"][0]["pid"], template)
        await_rest(self.pid, 0, 0.3)
        client.close()
        self.ready("lib", other_than=template)

    if IN_GUEST:
        def test_under_memory_max_the_job_is_killed_and_not_the_daemon(self):
            with open(self.cgroup + "/memory.current") as file:
                write(self.cgroup + "/memory.max", str(int(file.read()) + (8 << 20)))
            self.addCleanup(write, self.cgroup + "/memory.max", "max")
            self.zygote("run", "--entry", "use_resources", "lib", status=-9)


main()
