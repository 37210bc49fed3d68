#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Per-user and per-call services, and isolated uids."""
import signal

import fixture
import zygotetest
from fixture import ALICE, BOB, HOLD, LEAVE, TWICE, as_user, exists, field, kill, service, values
from zygotetest import eventually

NO_CAPABILITIES = ["0" * 16]


def uid_of(pid):
    uid, = set(field(pid, "Uid"))
    return int(uid)


class Instances(fixture.Case):
    def test_a_single_service_is_one_process_for_all(self):
        self.boot(service("a"))
        self.assertEqual(self.pid_of("a", **as_user(ALICE)), self.pid_of("a", **as_user(BOB)))
        for verb in "start", "stop", "restart":
            self.assertIn(f"uid {ALICE} may not",
                          self.refusal(verb, "a", status=126, **as_user(ALICE)))
        self.assert_record("a", state="running", starts=1, uid=0)

    def test_each_user_has_a_process_that_runs_as_that_user(self):
        self.boot(service("a", instance="per-user"))
        pids = {}
        for uid in ALICE, BOB:
            pids[uid], _, told = self.call("a", **as_user(uid))
            self.assertEqual((uid_of(pids[uid]), told), (uid, str(uid)))
            self.assertEqual(field(pids[uid], "Gid"), [str(uid + 100)] * 4)
            self.assertEqual(field(pids[uid], "Groups"), [])
            self.assertEqual(field(pids[uid], "CapPrm"), NO_CAPABILITIES)
        self.assertEqual(self.pid_of("a", **as_user(ALICE)), pids[ALICE])
        self.assertEqual({record["for_uid"]: record["pid"] for record in self.records()}, pids)
        self.assertEqual([record["pid"] for record in self.records(**as_user(BOB))], [pids[BOB]])

        self.zygote("service", "stop", "a", **as_user(ALICE))
        self.assertEqual((exists(pids[ALICE]), exists(pids[BOB])), (False, True))
        self.zygote("service", "stop", "a")
        self.assertFalse(exists(pids[BOB]))

    def test_a_per_user_service_may_have_a_user_of_its_own(self):
        self.boot(service("a", instance="per-user", user=BOB))
        pid, _, told = self.call("a", **as_user(ALICE))
        self.assertEqual((uid_of(pid), told), (BOB, str(ALICE)))
        self.assertNotEqual(self.pid_of("a"), pid)

    def test_each_call_has_a_process_that_ends_after_it(self):
        self.boot(service("a", instance="per-call", idle_timeout="1h"), service("client"))
        callers = [self.begin("call", "a", fixture.WHO) for _ in range(6)]
        pids = {values(self.finish(caller))[0] for caller in callers}
        self.assertEqual(len(pids), 6)
        eventually(lambda: not any(map(exists, pids)))
        self.await_record("a", state="stopped", starts=6)
        self.assertEqual(self.call("client", TWICE, "string:a"), [True, False])
        self.assertIn("only a call starts it", self.refusal("start", "a"))

    def test_a_per_call_process_lasts_until_its_deferred_reply(self):
        self.boot(service("a", instance="per-call", idle_timeout="1h"))
        caller = self.begin("call", "a", HOLD)
        self.await_log("holding")
        pid = self.record("a")["pid"]
        self.kill_server()
        self.await_record("a", state="running", pid=pid)
        kill(pid, signal.SIGUSR1)
        self.assertEqual(values(self.finish(caller))[0], pid)
        eventually(lambda: not exists(pid))

    def test_a_per_call_process_that_is_never_called_is_stopped(self):
        self.boot(service("a", instance="per-call", idle_timeout="3s"))
        self.zygote("service", "ping", "a")
        self.await_record("a", state="stopped", starts=1, signal=15)

    def test_isolated_processes_have_a_uid_each(self):
        self.boot(service("a", isolated="yes", instance="per-user"), service("b", isolated="yes"))
        pids = self.pid_of("a"), self.pid_of("a", **as_user(ALICE)), self.pid_of("b")
        self.assertEqual([uid_of(pid) for pid in pids], [99000, 99001, 99002])
        self.assert_record("b", uid=99002)
        for key, wanted in (("Gid", ["99002"] * 4), ("Groups", []), ("NoNewPrivs", ["1"]),
                            ("CapPrm", NO_CAPABILITIES)):
            self.assertEqual(field(pids[2], key), wanted)

    def test_a_uid_is_reused_only_when_nothing_runs_under_it(self):
        self.boot("[system]\nisolated-uids = 70000-70001\n", service("a", isolated="yes"),
                  service("b", isolated="yes"))
        in_session, escaped = (self.call("a", LEAVE, f"i32:{flag}")[0] for flag in (0, 1))
        self.addCleanup(lambda: exists(escaped) and kill(escaped))
        for _ in range(2):
            self.zygote("service", "restart", "a")
            self.assertEqual(uid_of(self.pid_of("a")), 70001)
        eventually(lambda: not exists(in_session))
        self.assertIn("'b' could not start: no uid of isolated-uids = 70000-70001 is free",
                      self.refusal("ping", "b"))
        kill(escaped)
        eventually(lambda: not exists(escaped))
        self.assertEqual(uid_of(self.pid_of("b")), 70000)


zygotetest.main()
