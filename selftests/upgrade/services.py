#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""The bus, the system server and services go on through an upgrade."""
import json
import signal

from fixture import PREFIX, Case, exists, section, send_signal
from zygotetest import EVERYONE, PATIENCE, eventually, main

WHO, EXIT, HOLD = "123"
ACTOR = section("template", "actor", f"library = {PREFIX}/jobs/actor.so", "pool = 1",
                "prefault = no") + EVERYONE


def service(name, *lines):
    return section("service", name, "template = actor", f"attach-timeout = {PATIENCE}", *lines)


class Services(Case):
    def service(self, *args, **options):
        return json.loads(self.zygote("service", "--json", *args, **options).stdout)

    def pid_of(self, name):
        return self.service("call", name, WHO)[0]["value"]

    def state_of(self, name):
        return self.service("status", name)["services"][0]["state"]

    def test_processes_and_a_call_in_progress_stay(self):
        self.boot(ACTOR, service("a"), service("later"))
        pid, server = self.pid_of("a"), self.daemon.status()["system_server"]
        call = self.begin("service", "--json", "--timeout=0", "call", "a", HOLD)
        self.await_log("holding")
        self.upgrade()
        send_signal(pid, signal.SIGUSR1)
        self.assertEqual(json.loads(call.stdout.read())[0]["value"], pid)
        self.assertEqual((self.pid_of("a"), self.daemon.status()["system_server"]), (pid, server))
        self.assertNotEqual(self.pid_of("later"), pid)

        self.zygote("service", "stop", "a")
        eventually(lambda: not exists(pid), "the service's end")
        eventually(lambda: self.account(0)["members"] == 1, "all but one to leave the bus")

    def test_next_server_finds_the_processes(self):
        self.boot(ACTOR, service("a"))
        pid, server = self.pid_of("a"), self.daemon.status()["system_server"]
        self.upgrade()
        send_signal(server, signal.SIGKILL)
        self.await_log("the system server ended")
        self.upgrade()
        self.assertEqual(self.pid_of("a"), pid)
        self.daemon.process.terminate()
        self.assertEqual(self.daemon.process.wait(PATIENCE), 0)
        self.assertFalse(exists(pid))

    def test_stopped_one_stays_so_and_a_new_section_counts(self):
        sections = ACTOR, service("a", "autostart = yes")
        self.boot(*sections)
        pid = self.pid_of("a")
        self.zygote("service", "stop", "a")
        eventually(lambda: not exists(pid), "the service's end")
        stopped = self.state_of("a")
        self.upgrade()
        self.assertEqual(self.state_of("a"), stopped)
        self.configure(*sections, service("new"))
        self.upgrade()
        self.assertGreater(self.pid_of("new"), 1)


main()
