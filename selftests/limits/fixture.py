# SPDX-License-Identifier: MIT
"""What the tests of limits share."""
import contextlib
import itertools
import json
import os
import select
import signal
import sys
import unittest

sys.path.insert(0, sys.path[0] + "/../lib")
import zygotecase
import zygotetest
from zygotetest import PATIENCE, eventually

GREEDY = zygotecase.HERE + "/greedy"
CGROUPS = "/sys/fs/cgroup"
KILLED = -signal.SIGKILL

only_in_guest = unittest.skipUnless(zygotetest.IN_GUEST, "makes cgroups, so only in a guest")
_serials = itertools.count()


def section(name, *keys, program=GREEDY):
    """Lazy, so that a case waits only for its own."""
    return "\n".join([f"[template {name}]", f"program = {program}", "lazy = yes", "pool = 1",
                      *keys, ""])


def read(path):
    with open(path) as file:
        return file.read()


def write(path, text):
    with open(path, "w") as file:
        file.write(text)


def cgroup_of(pid):
    return CGROUPS + read(f"/proc/{pid}/cgroup").split("0::")[1].strip()


def cgroups_in(path):
    return sorted(entry.path for entry in os.scandir(path) if entry.is_dir())


def remove_cgroup(path):
    write(path + "/cgroup.kill", "1")
    eventually(lambda: "populated 0" in read(path + "/cgroup.events"), f"{path} to empty")
    for directory, _, _ in os.walk(path, topdown=False):
        os.rmdir(directory)


@contextlib.contextmanager
def new_cgroup(parent=CGROUPS, controllers="+memory +pids +cpu"):
    if controllers:
        write(parent + "/cgroup.subtree_control", controllers)
    path = f"{parent}/test-{os.getpid()}-{next(_serials)}"
    os.mkdir(path)
    try:
        yield path
    finally:
        remove_cgroup(path)


def inside(cgroup):
    """For a Daemon's `under`."""
    return ["sh", "-c", 'echo $$ >"$0"/cgroup.procs && exec "$@"', cgroup]


def has_ended(pipe, patience=0):
    """Whether every process is gone that had the pipe's other end."""
    return bool(select.select([pipe], [], [], patience)[0]) and not os.read(pipe.fileno(), 1)


class Case(zygotecase.Case):
    def results(self, *lines):
        """Of a batch that runs them all at once. Each is (template, arguments[, options])."""
        text = "".join(json.dumps({"id": number, "template": line[0], "args": line[1].split(),
                                   **(line[2] if line[2:] else {})}) + "\n"
                       for number, line in enumerate(lines))
        output = self.daemon.zygote("batch", "-j", str(len(lines)), input=text, text=True).stdout
        return sorted(map(json.loads, output.splitlines()), key=lambda result: result["id"])

    def expect(self, *pairs):
        """Pairs of a line for results() and the limit that must end it, or None for success."""
        results = self.results(*(line for line, _ in pairs))
        self.assertEqual([(each["error"], each["exit"], each["signal"], each.get("limit"))
                          for each in results],
                         [(None, None, 9, limit) if limit else (None, 0, None, None)
                          for _, limit in pairs])
        return results

    def begin_job(self, *args):
        """A `zygote run`, once its job has said 1."""
        process = self.begin("run", *args)
        self.assertEqual(process.stdout.readline(), "1\n", process.poll() and process.stderr.read())
        return process

    def only_job(self):
        job, = json.loads(self.zygote("ps", "--json").stdout)["jobs"]
        return job["pid"]

    def check_every_end_takes_all(self, template, leave):
        """Whoever is left behind has the job's output, so that ends when they are all gone."""
        job = [template, *leave.split(), "say", "1"]
        with self.subTest("exit"):
            process = self.begin_job(*job)
            self.assertEqual(process.wait(PATIENCE), 0)
            self.assertTrue(has_ended(process.stdout, PATIENCE))
        self.check_every_kill_takes_all(template, leave)

    def check_every_kill_takes_all(self, template, leave):
        job = [template, *leave.split(), "say", "1", "sleep", "0"]
        with self.subTest("timeout"):
            process = self.begin_job("--timeout", "3s" if zygotetest.IN_GUEST else "1s", *job)
            self.assertEqual(process.wait(PATIENCE), 124)
            self.assertTrue(has_ended(process.stdout, PATIENCE))
        with self.subTest("kill"):
            process = self.begin_job(*job)
            self.assertFalse(has_ended(process.stdout))
            self.zygote("kill", "-KILL", "--group", str(self.only_job()))
            self.assertTrue(has_ended(process.stdout, PATIENCE))
        with self.subTest("lost caller"):
            process = self.begin_job(*job)
            process.kill()
            self.assertTrue(has_ended(process.stdout, PATIENCE))


class CgroupCase(Case):
    """Its daemon is alone in a new cgroup, `base`."""

    @classmethod
    def setUpClass(cls):
        cls.base = cls.enterClassContext(new_cgroup())
        cls.daemon = cls.enterClassContext(zygotetest.Daemon(cls.config, under=inside(cls.base)))
