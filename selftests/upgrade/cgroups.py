#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Jobs keep their cgroups through an upgrade, and the daemon still removes them."""
import glob
import os
import subprocess
import unittest

from fixture import Case, read, section
from zygotetest import IN_GUEST, PATIENCE, ZYGOTE, eventually, main

CGROUPS = "/sys/fs/cgroup"
LIMITED = section("template", "sh", "program = bash", "pool = 1", "pool-max = 1", "pids-max = 4",
                  "memory-max = 64M")


def write(path, text):
    with open(path, "w") as file:
        file.write(text)


def remove(base):
    write(base + "/cgroup.kill", "1")
    eventually(lambda: "populated 0" in read(base + "/cgroup.events"))
    for directory, _, _ in os.walk(base, topdown=False):
        os.rmdir(directory)


@unittest.skipUnless(IN_GUEST, "makes cgroups, so only in a guest")
class Cgroups(Case):
    def begin_job(self, script):
        """It runs `script` when its input ends. Returns the process, and the job's cgroup."""
        run = self.enterContext(subprocess.Popen(
            [ZYGOTE, "run", "sh", "-c", f"echo $$; read; {script}"], env=self.daemon.env, text=True,
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE))
        self.addCleanup(run.kill)
        pid = int(run.stdout.readline())
        return run, CGROUPS + read(f"/proc/{pid}/cgroup").split("0::")[1].strip()

    def test_limits_hold_and_all_is_removed(self):
        write(CGROUPS + "/cgroup.subtree_control", "+memory +pids +cpu")
        os.mkdir(base := f"{CGROUPS}/test-{os.getpid()}")
        self.addCleanup(remove, base)
        self.boot(LIMITED, under=["sh", "-c", 'echo $$ >"$0"/cgroup.procs && exec "$@"', base])
        forker, first = self.begin_job("for i in 1 2 3 4 5; do sleep 1000 & done; wait")
        self.zygote("reload")
        leaver, second = self.begin_job("sleep 1000 &")
        self.upgrade()

        self.assertIn("pids-max", forker.communicate(timeout=PATIENCE)[1])
        self.assertEqual((leaver.communicate(timeout=PATIENCE), leaver.returncode), (("", ""), 0))
        run, third = self.begin_job("true")
        self.assertEqual(os.path.dirname(third), os.path.dirname(second))
        self.assertEqual(read(third + "/memory.max"), f"{64 << 20}\n")
        run.communicate(timeout=PATIENCE)
        self.upgrade()
        for gone in os.path.dirname(first), second, third:
            eventually(lambda: not os.path.exists(gone), f"{gone} to go")
        self.daemon.process.terminate()
        self.assertEqual(self.daemon.process.wait(PATIENCE), 0)
        self.assertEqual(glob.glob(base + "/zygote-jobs-*"), [])


main()
