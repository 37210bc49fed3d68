#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Stopping services that are idle, and the least recently used when memory is short."""
import os
import re
import signal
import subprocess
import sys

import fixture
import zygotetest
from fixture import HOLD, kill, service, values
from zygotetest import PREFIX, eventually

# It looks a service up once, and then calls it without the system server's knowledge.
CLIENT = f"""
import sys, time
sys.path.insert(0, "{PREFIX}/lib/python")
from zygote import channel
handle = channel.registry.get(sys.argv[1])
handle.call(1)
print(flush=True)
while True:
    handle.call(1)
    time.sleep(0.05)
"""


class Reclaim(fixture.Case):
    def background(self, *command, **options):
        process = subprocess.Popen(command, env=self.daemon.env, **options)
        self.addCleanup(process.__exit__, None, None, None)
        self.addCleanup(process.kill)
        return process

    def keep_calling(self, name):
        client = self.background(sys.executable, "-c", CLIENT, name, stdout=subprocess.PIPE)
        self.assertEqual(client.stdout.readline(), b"\n")
        return client

    def evicted(self):
        return re.findall(r"service '(\w+)': stopping pid \d+: memory is short", self.daemon.log())

    def test_only_an_idle_service_is_stopped(self):
        self.boot(service("top", requires="base"), *(
            service(name, idle_timeout="3s") for name in ("called", "held", "base", "idle")))
        client = self.keep_calling("called")
        holder = self.begin("call", "held", HOLD)
        self.await_log("holding")
        self.zygote("service", "start", "top")
        for starts in 1, 2:
            self.pid_of("idle")
            self.await_record("idle", state="stopped", starts=starts, crashes=0, signal=15)
        for name in "called", "held", "base", "top":
            self.assert_record(name, state="running", starts=1)

        client.kill()
        kill(self.record("held")["pid"], signal.SIGUSR1)
        self.assertTrue(values(self.finish(holder)))
        self.zygote("service", "stop", "top")
        for name in "called", "held", "base":
            self.await_record(name, state="stopped", starts=1)

    def test_the_least_recently_used_go_first(self):
        sections = (*(service(name) for name in ("busy", "a", "b", "c")),
                    service("kept", autostart="yes"))
        self.boot("[system]\nmemory-stall = 0\n", *sections)
        self.keep_calling("busy")
        for name in "a", "b", "c", "a":
            self.pid_of(name)
        self.reload("[system]\nmemory-reserve = 1024G\n", *sections)
        self.await_record("a", state="stopped")
        self.assertEqual(self.evicted(), ["b", "c", "a"])
        for name in "busy", "kept":
            self.assert_record(name, state="running", starts=1)

    def test_stalls_on_memory_stop_a_service(self):
        if not zygotetest.IN_GUEST:
            self.skipTest("it makes a cgroup")
        self.boot(service("a"))
        self.pid_of("a")
        group = f"/sys/fs/cgroup/hog{os.getpid()}"
        with open("/sys/fs/cgroup/cgroup.subtree_control", "w") as file:
            file.write("+memory")
        os.mkdir(group)
        self.addCleanup(os.rmdir, group)
        self.assertEqual(self.evicted(), [])
        self.background("sh", "-c", f"echo 4M >{group}/memory.high; echo $$ >{group}/cgroup.procs;"
                        "exec dd if=/dev/zero of=/dev/null bs=64M")
        self.assertEqual(eventually(self.evicted), ["a"])


zygotetest.main()
