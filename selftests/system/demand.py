#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Services that start on demand, by name or by action, and what callers hear when they do not."""
import os

import fixture
import zygotetest
from fixture import ALICE, WHO, as_user, exists, field, service, values
from zygotetest import eventually


def is_held(process):
    """It has joined the bus, and sleeps."""
    with open(f"/proc/{process.pid}/maps") as maps:
        return "zygote" in "".join(line for line in maps if " r--s " in line) and \
            field(process.pid, "State")[0] == "S"


class Demand(fixture.Case):
    def test_many_first_callers_are_held_for_one_process(self):
        self.boot(service("a", args="await=go"))
        self.assert_record("a", state="stopped", starts=0, pid=None)
        callers = [self.begin("call", "a", WHO) for _ in range(8)]
        eventually(lambda: all(map(is_held, callers)))
        pid = eventually(lambda: self.record("a")["pid"])
        self.assert_record("a", state="starting")
        self.touch("go")
        self.assertEqual([values(self.finish(caller)) for caller in callers], [[pid, True, ""]] * 8)
        self.assert_record("a", state="running", starts=1, pid=pid, uid=0)
        self.assertRegex(self.zygote("service", "list").stdout, rf"\n{pid} +0 +a\n")
        self.assertEqual(self.daemon.status()["templates"][0]["warm_starts"], 1)

    def test_a_sandboxed_service_attaches_if_it_has_the_bus(self):
        box = f"library = {fixture.HERE}/actor.so\npool = 1\nsandbox = yes\n"
        self.boot(f"[template open]\n{box}expose = bus\n[template shut]\n{box}",
                  service("a", "open"), service("b", "open", user="nobody"), service("c", "shut"))
        self.assertEqual([self.pid_of("a"), self.pid_of("b")], [2, 2])
        self.assertIn("service 'c'", self.refusal("ping", "c"))

    def test_a_dropped_templates_service_finds_its_directory_as_its_user(self):
        self.boot(f"[template hers]\nlibrary = {fixture.HERE}/actor.so\npool = 1\nlazy = yes\n"
                  f"user = {ALICE}\npreload-user = {ALICE}\n",
                  service("a", "hers"), service("b", "hers", chdir="closed/open"))
        os.makedirs(self.daemon.path("closed/open"))
        os.chmod(self.daemon.path("closed"), 0o700)
        self.assertEqual(os.readlink(f"/proc/{self.pid_of('a')}/cwd"), self.daemon.directory)
        self.assertIn("service 'b'", self.refusal("ping", "b"))
        self.await_log("closed/open: Permission denied")

    def test_a_process_that_does_not_attach_is_killed(self):
        self.boot(service("a", args="await=never", attach_timeout="300ms"))
        self.assertIn("service 'a' did not attach within 0.3s", self.refusal("ping", "a"))
        self.await_record("a", state="stopped", signal=9, crashes=1)
        self.assertEqual(self.daemon.status()["jobs"], 0)

    def test_a_caller_may_give_up_first(self):
        self.boot(service("a", args="await=go"))
        self.assertIn("'a'", self.refusal("--timeout=100ms", "call", "a", 1, status=124))
        self.touch("go")
        self.await_record("a", state="running", starts=1)

    def test_a_failure_to_start_names_the_service_and_the_cause(self):
        self.boot(service("crash", args="crash-without=x"), service("quit", args="exit=0"),
                  service("lost", chdir="nowhere"), service("broken", "broken"),
                  "[template broken]\nlibrary = ./missing.so\n",
                  service("stopped", "spare"), "[template spare]\nprogram = true\nlazy = yes\n")
        self.zygote("stop", "spare")
        for name, cause in (("crash", "was killed by SIGSEGV before it attached"),
                            ("quit", "exited with status 0 before it attached"),
                            ("lost", "could not start: .*nowhere"),
                            ("broken", "could not start: .*missing.so"),
                            ("stopped", "could not start: its template 'spare' is stopped")):
            with self.subTest(name):
                self.assertRegex(self.refusal("call", name, 1), f"service '{name}' {cause}")
                self.assertRegex(self.record(name)["last_exit"], cause)

    def test_only_its_own_process_may_add_the_name(self):
        self.boot(service("a", args="await=go", actions="act"), service("b", args="delegate"))
        caller = self.begin("call", "a", WHO)
        pid = eventually(lambda: self.record("a")["pid"])
        self.assertIn("only the process that was started for service 'a'",
                      self.zygote("run", "actor", "name=a", status=1).stderr)
        self.assertIn("'act' is an action of a",
                      self.zygote("run", "actor", "name=act", status=1).stderr)
        self.touch("go")
        self.assertEqual(values(self.finish(caller))[0], pid)
        self.assertIn("'b' exited with status 1 before", self.refusal("ping", "b"))
        self.await_log("only the process that was started for service 'b'")

    def test_a_wrapped_service_attaches_from_the_wrappers_child(self):
        self.boot(service("a", wrap="timeout --foreground 1h"))
        pid = self.pid_of("a")
        self.assertEqual(field(pid, "PPid"), [str(self.record("a")["pid"])])
        self.assertEqual(field(self.record("a")["pid"], "Name"), ["timeout"])
        self.zygote("service", "stop", "a")
        eventually(lambda: not exists(pid))

    def test_a_service_attaches_from_a_sandbox(self):
        boxed = fixture.ACTOR + "sandbox = yes\nprivate-pids = yes\nnetwork = none\n"
        self.boot(boxed.replace("actor]", "open]") + "expose = bus\n",
                  boxed.replace("actor]", "shut]"),
                  service("a", "open", isolated="yes"), service("b", "shut"))
        inner = self.pid_of("a")
        outer = self.record("a")["pid"]
        self.assertEqual(field(outer, "NSpid"), [str(outer), str(inner)])
        self.kill_server()
        self.zygote("service", "ping", "a")
        self.assert_record("a", state="running", pid=outer)
        self.zygote("service", "stop", "a")
        self.assertIn("'b' exited with status 1 before it attached", self.refusal("ping", "b"))

    def test_a_jobs_options_apply_and_its_output_is_logged(self):
        self.boot(service("a", user=ALICE, nice=7, rlimit="nofile=99", chdir="work",
                          env="COLOUR = red"))
        os.mkdir(self.daemon.path("work"))
        pid = self.pid_of("a", **as_user(fixture.BOB))
        self.assertEqual(field(pid, "Uid"), [str(ALICE)] * 4)
        self.assertEqual(os.getpriority(os.PRIO_PROCESS, pid), 7)
        self.assertEqual(os.readlink(f"/proc/{pid}/cwd"), self.daemon.path("work"))
        self.assertEqual(os.readlink(f"/proc/{pid}/fd/0"), "/dev/null")
        with open(f"/proc/{pid}/limits") as limits:
            self.assertRegex(limits.read(), "open files +99 +99")
        self.assertEqual(self.call("a", fixture.GETENV, "string:COLOUR"), ["red"])
        self.assertEqual(self.call("a", fixture.GETENV, "string:HOME"), [])
        self.begin("call", "a", fixture.HOLD)
        self.await_log(f"\na[{pid}]: holding\n")

    def test_an_action_stands_for_its_service(self):
        self.boot(service("png", actions="image/png, image.view"),
                  service("jpeg", actions="image.view"))
        self.assertEqual(self.pid_of("image/png"), self.record("png")["pid"])
        self.assertRegex(self.refusal("call", "image.view", 1),
                         "action 'image.view' is ambiguous.*: png, jpeg\n")
        self.assert_record("jpeg", starts=0, actions=["image.view"])

    def test_an_unknown_name_gets_a_guess(self):
        self.boot(service("thumbnails", actions="image.view"))
        for args, message in ((["call", "thumbnials", 1], "'thumbnials'.* mean 'thumbnails'"),
                              (["ping", "image.veiw"], "action 'image.veiw'.* mean 'image.view'"),
                              (["start", "thumbnail"], r"\[service thumbnail\].* 'thumbnails'"),
                              (["status", "other"], r"no \[service other\]\n")):
            with self.subTest(args):
                self.assertRegex(self.refusal(*args, status=127), message)

    def test_services_follow_a_reload(self):
        self.boot(service("same"), service("changed"), service("gone"), service("recast"),
                  service("slow", args="await=never"))
        before = {name: self.pid_of(name) for name in ("same", "changed", "gone", "recast")}
        slow, early = self.begin("ping", "slow"), self.begin("--wait", "ping", "new")
        self.await_record("slow", state="starting")
        self.assertIn("cycle", self.reload(service("same", requires="same"), status=125).stderr)
        self.assertEqual(self.pid_of("gone"), before["gone"])

        self.reload(service("same"), service("changed", nice=3), service("new"),
                    service("recast", instance="per-user"))
        self.assertIn("'slow' is no longer in the configuration", self.finish(slow, 127))
        self.finish(early)
        self.assertEqual(self.pid_of("same"), before.pop("same"))
        self.assertEqual(os.getpriority(os.PRIO_PROCESS, self.pid_of("changed")), 3)
        self.assertEqual(self.call("recast")[2], "0")
        self.refusal("ping", "gone", status=127)
        eventually(lambda: not any(map(exists, before.values())))

    def test_the_most_services_reach_the_server(self):
        self.boot(*(service(f"s{i}", actions=f"act{i}") for i in range(256)))
        self.assertEqual(self.pid_of("act255"), self.record("s255")["pid"])
        self.assertEqual(len(self.records()), 256)


zygotetest.main()
