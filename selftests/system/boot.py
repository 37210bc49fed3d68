#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""The system server's own start and end, and the services that start with it."""
import os
import re
import signal
import socket
import unittest.mock

import fixture
import zygotetest
from fixture import ALICE, as_user, exists, field, kill, service, values
from zygotetest import PATIENCE, eventually


class Boot(fixture.Case):
    def boot_under_init(self, *sections):
        init = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self.addCleanup(init.close)
        init.bind(f"\0zygote-test/{os.getpid()}")
        init.settimeout(PATIENCE)
        with unittest.mock.patch.dict(os.environ, NOTIFY_SOCKET=f"@zygote-test/{os.getpid()}"):
            self.boot(*sections)
        return init

    def test_the_server_comes_first_under_its_own_user_with_no_capabilities(self):
        for section, uid in ("", 65533), (f"[system]\nuser = {ALICE}\n", ALICE):
            self.boot(section)
            self.zygote("service", "wait")
            server, children = self.server(), f"/proc/{self.daemon.process.pid}/task"
            with open(f"{children}/{self.daemon.process.pid}/children") as file:
                self.assertEqual(int(file.read().split()[0]), server)
            for key, wanted in (("Uid", [str(uid)] * 4), ("Gid", [str(uid)] * 4), ("Groups", []),
                                ("CapPrm", ["0" * 16]), ("CapBnd", ["0" * 16]),
                                ("NoNewPrivs", ["1"]), ("Threads", ["1"])):
                self.assertEqual(field(server, key), wanted, key)
            with open(f"/proc/{server}/limits") as limits:
                self.assertRegex(limits.read(), "processes +0 +0")
        self.assertIn("may not add", self.zygote("run", "actor", "name=x", status=1,
                                                 **as_user(ALICE)).stderr)

    def test_services_start_in_order_and_then_the_system_is_ready(self):
        init = self.boot_under_init(
            service("web", autostart="yes", requires="cache, db", args="await=web"),
            service("cache", requires="db"), service("db", args="await=db"), service("lazy"))
        waiter = self.begin("wait")
        self.await_record("db", state="starting")
        for name in "web", "cache":
            self.assert_record(name, state="waiting", starts=0)
        self.touch("db")
        self.await_record("web", state="starting")
        self.assertEqual((self.daemon.status()["system"], waiter.poll()), ("starting", None))
        self.refusal("--timeout=50ms", "wait", status=124)
        init.setblocking(False)
        self.assertRaises(BlockingIOError, init.recv, 512)

        init.settimeout(PATIENCE)
        self.touch("web")
        self.finish(waiter)
        self.assertEqual(init.recv(512), b"READY=1\nSTATUS=the system is ready")
        self.assertEqual(re.findall(r"'(\w+)': running|is (ready)", self.daemon.log()),
                         [("db", ""), ("cache", ""), ("web", ""), ("", "ready")])
        self.assertIn("\nsystem: ready\n", self.zygote("status").stdout)
        self.assert_record("lazy", starts=0)

    def test_a_failed_requirement_is_named_and_the_system_mends(self):
        init = self.boot_under_init(service("web", autostart="yes", requires="db"),
                                    service("db", args="crash-without=mended", max_crashes=0))
        cause = "'web' could not start: it requires 'db', which was killed by SIGSEGV"
        self.assertIn("degraded: service " + cause, self.refusal("wait"))
        self.assertIn(b"READY=1\nSTATUS=the system is degraded", init.recv(512))
        self.assertIn(cause, self.refusal("ping", "web"))
        self.assert_record("web", starts=0)
        self.touch("mended")
        eventually(lambda: self.daemon.status()["system"] == "ready")
        self.zygote("service", "wait")

    def test_a_reload_starts_a_new_autostart_service(self):
        self.boot()
        self.reload(service("a", autostart="yes"))
        self.zygote("service", "wait")
        self.assert_record("a", state="running")

    def test_processes_and_names_outlive_the_server(self):
        self.boot(service("auto", autostart="yes"), service("mine", instance="per-user"),
                  service("slow", args="await=go"))
        self.addCleanup(kill, int(self.zygote("spawn", "actor", "name=adhoc").stdout))
        self.zygote("service", "--wait", "ping", "adhoc")
        held = self.begin("call", "slow", fixture.WHO)
        slow = eventually(lambda: self.record("slow")["pid"])

        def pids():
            return self.pid_of("auto"), self.pid_of("mine", **as_user(ALICE)), self.pid_of("adhoc")

        before = pids()
        for _ in range(2):
            self.kill_server()
            self.assertEqual(pids(), before)
        self.touch("go")
        self.assertEqual(values(self.finish(held))[0], slow)
        self.assertEqual([record["starts"] for record in self.records()], [1, 1, 1])
        self.zygote("service", "wait")

    def test_a_process_that_is_slow_to_notice_a_new_server_is_not_killed(self):
        self.boot(service("a", autostart="yes", attach_timeout="5s"))
        pid = self.pid_of("a")
        kill(pid, signal.SIGSTOP)
        self.kill_server()
        self.assertIn("'a' is too busy to attach", self.refusal("ping", "a"))
        kill(pid, signal.SIGCONT)
        self.assertEqual(self.pid_of("a"), pid)

    def test_a_new_server_stops_what_a_reload_has_changed_meanwhile(self):
        self.boot(service("changed"), service("gone"))
        pids = self.pid_of("changed"), self.pid_of("gone")
        kill(self.server(), signal.SIGSTOP)
        self.reload(service("changed", nice=1))
        self.kill_server()
        eventually(lambda: not any(map(exists, pids)))
        self.assertEqual(os.getpriority(os.PRIO_PROCESS, self.pid_of("changed")), 1)

    def test_the_daemon_exits_with_a_critical_server(self):
        self.boot("[system]\ncritical = yes\n", service("a"))
        pid = self.pid_of("a")
        kill(self.server())
        self.assertEqual(self.daemon.process.wait(PATIENCE), 1)
        self.assertIn("exiting: the system server is critical", self.daemon.log())
        self.assertFalse(exists(pid))

    def test_services_end_with_the_daemon(self):
        self.boot(service("a"), service("b", args="stubborn", stop_timeout="200ms"),
                  "[system]\ncritical = yes\n")
        pids = self.pid_of("a"), self.pid_of("b"), self.server()
        self.daemon.process.terminate()
        self.assertEqual(self.daemon.process.wait(PATIENCE), 0)
        self.assertFalse(any(map(exists, pids)))


zygotetest.main()
