#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Who may see, signal, start, stop and reload what."""
import json

from fixture import ALICE, BOB, PROBE, TEAM, Case, section, template
import wire
from zygotecase import process_status
from zygotetest import main


class Others(Case):
    templates = (template("cat", "program = cat") + template("lib", f"library = {PROBE}") +
                 template("spare", "program = true", "lazy = yes"))

    def status(self, who):
        return json.loads(self.ask(who, "status", "--json"))

    def names(self, who):
        return [each["name"] for each in self.status(who)["templates"]]

    def jobs(self, who):
        return [job["pid"] for job in json.loads(self.ask(who, "ps", "--json"))["jobs"]]

    def grant_both(self, *lines):
        self.policy(section("ci", f"peer-user = {ALICE}", "templates = lib", *lines),
                    section("bob", f"peer-user = {BOB}", "templates = lib"))

    def park(self, who):
        return self.end_afterwards(int(self.ask(who, "spawn", "--entry=wait_for_ever", "lib")))

    def test_status_has_only_what_is_theirs(self):
        self.grant_both()
        self.park(BOB)
        status = self.status(ALICE)
        self.assertEqual((status["jobs"], [peer["uid"] for peer in status["peers"]]), (0, [ALICE]))
        self.assertEqual(self.names(ALICE), ["lib"])
        self.grant_both("see-templates = c*")
        self.assertEqual(self.names(ALICE), ["cat", "lib"])
        self.refused("policy 'ci' allows lib", ALICE, "run", "cat")
        self.grant_both("see-status = yes")
        self.assertEqual(self.names(ALICE), self.names(0))
        self.assertIn(BOB, [peer["uid"] for peer in self.status(ALICE)["peers"]])

    def test_jobs_of_others(self):
        self.grant_both()
        bobs, roots = self.park(BOB), self.park(0)
        self.assertEqual(self.jobs(ALICE), [])
        for verb in "kill", "wait":
            self.assertIn("no job of yours", self.ask(ALICE, verb, str(bobs), status=127))
        self.assertEqual(self.log().count("'see-jobs'"), 2)
        self.grant_both("see-jobs = *")
        self.assertIn(bobs, self.jobs(ALICE))
        self.assertNotIn(roots, self.jobs(ALICE))
        self.refused("policy 'ci' grants no 'signal-jobs'", ALICE, "kill", str(bobs))
        self.grant_both(f"signal-jobs = {BOB}")
        self.ask(ALICE, "kill", str(bobs))
        self.ask(ALICE, "wait", str(bobs), status=143)

    def test_own_job_can_be_ended_when_the_policy_is_gone(self):
        self.grant()
        pid = self.park(ALICE)
        self.policy()
        self.ask(ALICE, "kill", str(pid))

    def test_stop(self):
        self.grant("stop = cat")
        self.refused("cannot stop 'spare': policy 'ci' allows cat", ALICE, "stop", "spare")
        self.grant("stop = spare")
        self.ask(ALICE, "stop", "spare")
        self.assertNotIn("spare", self.names(0))

    def test_reload(self):
        before = self.ready("cat")
        self.grant()
        self.refused("policy 'ci' grants no 'reload'", ALICE, "reload", "cat")
        self.grant("reload = cat")
        self.refused("policy 'ci' allows cat", ALICE, "reload")
        self.assertEqual(self.ready("cat"), before)
        self.ask(ALICE, "reload", "cat")
        self.assertNotEqual(self.ready("cat"), before)
        self.grant("reload = *")
        self.ask(ALICE, "reload")


class Personal(Case):
    templates = template("shared", "program = echo") + template("lib", f"library = {PROBE}")

    def setUp(self):
        self.policy(section("users", f"peer-user = {ALICE}, {BOB}", "templates = *", "start = *"))

    def tearDown(self):
        for name in self.names(0):
            if "@" in name:
                self.ask(0, "stop", name)

    def names(self, who):
        return [each["name"] for each in json.loads(self.ask(who, "status", "--json"))["templates"]]

    def start(self, who, name, *options, status=0):
        return self.ask(who, "start", name, "--program=cat", "--pool=0", *options, status=status)

    def test_start_is_granted_by_pattern_and_runs_as_the_starter(self):
        self.grant()
        self.assertIn("cannot start 'mine': policy 'ci' grants no 'start'",
                      self.start(ALICE, "mine", status=126))
        self.grant("start = m*", templates="lib")
        self.assertIn("policy 'ci' allows m*", self.start(ALICE, "other", status=126))
        self.start(ALICE, "mine")
        template = process_status(self.ready(f"mine@{ALICE}"))
        self.assertEqual(set(template["Uid"].split()), {str(ALICE)})
        self.assertEqual(self.job(ALICE, template="mine")["Uid"], template["Uid"])
        self.ask(ALICE, "reload", "mine")
        self.grant()
        self.refused("grants no 'start'", ALICE, "run", "mine")
        self.ask(ALICE, "stop", "mine")

    def test_name_means_it_to_its_starter_alone(self):
        self.start(ALICE, "shared")
        self.assertEqual(self.ask(ALICE, "run", "shared", "/dev/null"), "")
        for who in BOB, 0:
            self.assertEqual(self.ask(who, "run", "shared", "/dev/null"), "/dev/null\n")
        self.start(ALICE, "future")
        for who in BOB, 0:
            self.ask(who, "run", "future", status=127)
        self.start(BOB, "future")
        self.assertIn("no name for a template", self.start(BOB, f"x@{ALICE}", status=125))
        self.assertIn("too long", self.start(BOB, "x" * 40, status=125))

    def test_others_neither_see_nor_use_it_and_root_may_stop_it(self):
        full = f"mine@{ALICE}"
        self.start(ALICE, "mine")
        self.assertEqual([full in self.names(who) for who in (ALICE, BOB, 0)], [True, False, True])
        for verb in "run", "stop":
            self.ask(BOB, verb, full, status=127)
        self.refused("could read the request", 0, "run", full)
        self.policy(section("bob", f"peer-user = {BOB}", "stop = *", "reload = *"))
        self.ask(BOB, "stop", full, status=127)
        self.refused("", BOB, "reload", full)
        self.policy(section("bob", f"peer-user = {BOB}", "templates = *@*", "stop = *@*"))
        self.refused("could read the request", BOB, "run", full)
        self.ask(BOB, "stop", full)

    def test_quota_of_templates(self):
        for name in "abcd":
            self.start(ALICE, name, "--set=lazy=yes")
        self.assertIn("max-templates = 4", self.start(ALICE, "e", status=126))
        self.start(BOB, "e", "--set=lazy=yes")
        self.grant("start = *", "max-templates = 5")
        self.start(ALICE, "e", "--set=lazy=yes")

    def test_reloads_have_a_rate(self):
        self.policy(section("team", f"peer-user = {TEAM}", "start = *"))
        self.start(TEAM, "mine", "--set=lazy=yes")
        for uid, name, refused in (0, f"mine@{TEAM}", False), (TEAM, "mine", True):
            client = self.connect(uid)
            client.send(wire.frame(wire.RELOAD, name.encode() + b"\0") * 200)
            replies = client.outcomes(200)
            self.assertEqual(replies[0].type, wire.DONE)
            self.assertEqual(any("starts and reloads" in each.text for each in replies), refused)

    def test_keys_that_would_borrow_the_daemons_rights(self):
        for setting in "user=0", "Preload_User=0", "android-socket=x", "label=x", "pool-max=65":
            self.start(ALICE, "mine", "--set", setting, status=126)
        self.assertIn("need the same user",
                      self.ask(ALICE, "start", "mine", "--from=lib", status=125))
        self.assertEqual(self.names(ALICE), ["idle", "shared", "lib"])


main()
