#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Who may see, signal, start, stop and reload what."""
import json

from fixture import ALICE, BOB, PROBE, Case, section, template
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


main()
