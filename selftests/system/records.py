#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""What is kept of each process; restarting, the bad mark, and start, stop and restart by hand."""
import json

import fixture
import zygotetest
from fixture import DESTROY, EXIT, exists, kill, service


class Records(fixture.Case):
    def make_exit(self, name, status):
        self.refusal("call", name, EXIT, f"i32:{status}")

    def test_a_death_is_recorded(self):
        self.boot(service("a"), service("other", instance="per-user"))
        pid = self.pid_of("a")
        self.assertRegex(self.zygote("service", "status").stdout,
                         r"^system: ready\n\nSERVICE .* LAST EXIT\n"
                         rf"a +single +- +running +{pid} +0 +1 +-\n"
                         r"other +per-user +- +stopped +- +- +0 +-\n$")
        kill(pid)
        self.await_record("a", state="stopped", pid=None, starts=1, exit=None, signal=9,
                          last_exit="was killed by SIGKILL")
        self.assertNotRegex(self.zygote("service", "list").stdout, " a\n")
        self.make_exit("a", 3)
        self.await_record("a", state="stopped", starts=2, crashes=2, exit=3, signal=None)

    def test_restart_policies(self):
        self.boot(service("on-failure", restart="on-failure"), service("always", restart="always"))
        self.make_exit("on-failure", 1)
        self.await_record("on-failure", state="running", starts=2, exit=1)
        self.make_exit("on-failure", 0)
        self.await_record("on-failure", state="stopped", starts=2, exit=0, crashes=0)
        self.make_exit("always", 0)
        self.await_record("always", state="running", starts=2, exit=0)
        self.zygote("service", "stop", "always")
        self.assert_record("always", state="stopped", starts=2)

    def test_a_service_that_keeps_crashing_is_marked_bad(self):
        self.boot(service("a", args="crash-without=mended", restart="on-failure", max_crashes=3))
        self.assertIn("SIGSEGV", self.refusal("ping", "a"))
        self.await_record("a", state="bad", starts=3, crashes=3)
        self.touch("mended")
        self.assertRegex(self.refusal("ping", "a"),
                         "'a' is marked bad after 3 crashes.*SIGSEGV.*zygote service start a")
        self.zygote("service", "start", "a")
        self.assert_record("a", state="running", starts=4, crashes=0)

    def test_a_reload_clears_the_mark(self):
        section = service("a", args="crash-without=mended", max_crashes=1)
        self.boot(section)
        self.refusal("ping", "a")
        self.assert_record("a", state="bad")
        self.touch("mended")
        self.reload(section)
        self.zygote("service", "ping", "a")

    def test_with_no_limit_it_backs_off_and_a_caller_still_gets_through(self):
        self.boot(service("a", args="crash-without=mended", restart="always", max_crashes=0))
        self.refusal("ping", "a")
        self.await_record("a", state="restarting", crashes=7)
        self.touch("mended")
        self.zygote("service", "ping", "a")

    def test_start_restart_and_stop(self):
        self.boot(service("a"))

        def change(verb):
            record, = json.loads(self.zygote("service", "--json", verb, "a").stdout)["services"]
            return record["state"], record["starts"], record["pid"]

        state, starts, first = change("start")
        self.assertEqual((state, starts), ("running", 1))
        self.assertEqual(change("start"), ("running", 1, first))
        state, starts, second = change("restart")
        self.assertEqual((state, starts, exists(first)), ("running", 2, False))
        self.assertEqual((change("stop"), exists(second)), (("stopped", 2, None), False))
        self.assert_record("a", signal=15, crashes=0)
        self.assertEqual(change("stop"), ("stopped", 2, None))

    def test_a_stop_tells_the_callers_that_are_held(self):
        self.boot(service("a", args="await=never"))
        caller = self.begin("ping", "a")
        self.await_record("a", state="starting")
        self.zygote("service", "stop", "a")
        self.assertIn("'a' was stopped before it attached", self.finish(caller, 125))

    def test_one_that_ignores_sigterm_is_killed(self):
        self.boot(service("a", args="stubborn", stop_timeout="200ms"))
        self.zygote("service", "start", "a")
        self.zygote("service", "stop", "a")
        self.assert_record("a", state="stopped", signal=9, crashes=0)

    def test_a_process_whose_object_dies_is_replaced(self):
        self.boot(service("a", stop_timeout="200ms"))
        pid = self.pid_of("a")
        self.daemon.zygote("service", "call", "a", str(DESTROY))
        self.assertNotEqual(self.pid_of("a"), pid)
        self.assertFalse(exists(pid))


zygotetest.main()
