#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""What a [policy] section lets a job be. Each case is refused first, and then granted."""
import os
import re
import resource

from fixture import ALICE, BOB, PROBE, TEAM, Case, android_ask, section, template, user
import wire
import zygotecase
from zygotetest import eventually, main

CAP_KILL, CAP_SYS_RESOURCE = 5, 24
NONE = "0" * 16
TEMPLATES = (template("cat", "program = cat") +
             template("lib", f"library = {PROBE}", "android-socket = lib.sock") +
             template("grader", "program = cat", "user = nobody:7", "lazy = yes") +
             template("rooted", "program = cat", "user = 0", "lazy = yes") +
             template("base", f"library = {PROBE}", f"user = {BOB}", "lazy = yes") +
             template("child", "from = base", "lazy = yes"))
RUN = "run", "cat", "/dev/null"


def four(number):
    return " ".join([str(number)] * 4)


def alice_with(capability):
    return ["setpriv", f"--reuid={ALICE}", f"--regid={ALICE}", "--clear-groups",
            f"--inh-caps=+{capability}", f"--ambient-caps=+{capability}"]


class Grants(Case):
    templates = TEMPLATES

    def test_stranger_gets_nothing_and_hears_what_to_add(self):
        advice = self.ask(ALICE, *RUN, status=126)
        for args in ("status",), ("ps",), ("run", "no-such"), ("stop", "cat"), ("reload",):
            self.refused(f"no policy matches uid {ALICE}", ALICE, *args)
        self.ask(0, *RUN)
        self.policy(section("advised", *re.findall(r"'([\w-]+ = [^']+)'", advice)))
        self.assertEqual(self.job(ALICE)["Uid"], four(ALICE))
        self.refused("no policy matches", BOB, *RUN)

    def test_peers_are_matched_by_name_number_range_and_star(self):
        for key, matches, misses in (("peer-user = nobody", user(65534), user(ALICE)),
                                     (f"peer-user = 5, {BOB}-{TEAM}", user(BOB), user(ALICE)),
                                     ("peer-group = nogroup", user(ALICE, 65534), user(ALICE)),
                                     (f"peer-group = {BOB}", user(BOB), user(ALICE, TEAM)),
                                     ("peer-user = *", user(ALICE), None),
                                     ("peer-group = *", user(ALICE), None)):
            with self.subTest(key):
                self.policy(section("some", key, "templates = cat"))
                self.ask(matches, *RUN)
                if misses:
                    self.refused("no policy matches", misses, *RUN)

    def test_templates_are_granted_by_pattern(self):
        self.grant(templates="lib, x*")
        self.refused("cannot run 'cat': policy 'ci' allows lib, x*\n", ALICE, *RUN)
        self.assertNotIn("'cat'", self.ask(ALICE, "run", "catt", status=127))
        self.grant(templates="c?[s-u]")
        self.ask(ALICE, *RUN)
        self.assertIn("did you mean 'cat'", self.ask(ALICE, "run", "catt", status=127))

    def test_uids_bring_their_groups(self):
        self.grant()
        self.refused("as uid 20001: policy 'ci' grants no 'uids'", ALICE, "run", "--user", "20001",
                     "cat")
        self.grant("uids = 20000-29999, man")
        job = self.job(user(ALICE, TEAM), "--user", "20001")
        self.assertEqual((job["Uid"], job["Gid"], job["Groups"], job["CapPrm"]),
                         (four(20001), four(20001), "", NONE))
        self.assertEqual(self.job(ALICE, "--user", "man")["Gid"], four(12))
        self.refused("with gid 6", ALICE, "run", "--user", "man", "--group", "6", "cat")
        self.grant("uids = 20000-29999")
        self.assertEqual(self.ask(ALICE, "run", "--user", "1001", "cat", status=126),
                         "zygote: cannot run 'cat' as uid 1001: policy 'ci' allows 20000-29999\n")

    def test_star_is_not_root_and_root_comes_without_capabilities(self):
        self.grant("uids = *")
        self.assertEqual(self.job(ALICE, "--user", str(BOB))["Uid"], four(BOB))
        self.refused("as uid 0", ALICE, "run", "--user", "0", "cat")
        self.refused("with gid 0", ALICE, "run", "--group", "0", "cat")
        self.grant("uids = root")
        job = self.job(ALICE, "--user", "0")
        self.assertEqual((job["Uid"], job["CapPrm"], job["CapBnd"]), (four(0), NONE, NONE))

    def test_gids_and_groups(self):
        member = user(ALICE, TEAM)
        self.grant()
        self.refused("with gid 7: policy 'ci' grants no 'gids'", member, "run", "--group=7", "cat")
        self.refused("in group 8", member, "run", f"--groups={TEAM},8", "cat")
        self.grant("gids = 7")
        self.assertEqual(self.job(member, "--group=7")["Gid"], four(7))
        self.refused("in other groups", member, "run", "--groups=", "cat")
        self.grant("groups = 8")
        self.assertEqual(self.job(member, f"--groups={TEAM},8")["Groups"], f"8 {TEAM}")
        self.assertEqual(self.job(member, "--groups=")["Groups"], "")
        self.refused("in group 7: policy 'ci' allows 8", member, "run", "--groups=7", "cat")

    def test_capabilities_need_the_grant_and_the_peers_own(self):
        self.grant()
        self.refused("with cap_kill: policy 'ci' grants no 'capabilities'", alice_with("kill"),
                     "run", "--caps=kill", "cat")
        self.grant("capabilities = kill, chown")
        self.assertEqual(int(self.job(alice_with("kill"), "--caps=kill")["CapEff"], 16),
                         1 << CAP_KILL)
        self.assertEqual(self.job(alice_with("kill"))["CapPrm"], NONE)
        self.refused("with cap_chown: no policy grants capabilities that the caller lacks",
                     alice_with("kill"), "run", "--caps=kill,chown", "cat")
        self.refused("the caller lacks", ALICE, "run", "--caps=kill", "cat")

    def test_priority(self):
        self.grant()
        self.refused("policy 'ci' grants no 'nice'", ALICE, "run", "--nice=-19", "cat")
        self.grant("nice = -19")
        stat = self.ask(ALICE, "run", "--nice=-19", "cat", "/proc/self/stat")
        self.assertEqual(stat.split()[18], "-19")
        self.refused("policy 'ci' allows nice -19", ALICE, "run", "--nice=-20", "cat")

    def test_hard_limits(self):
        hard = resource.getrlimit(resource.RLIMIT_MSGQUEUE)[1] + 1
        run = "run", f"--rlimit=msgqueue={hard}", "cat", "/proc/self/limits"
        self.grant()
        self.refused("hard limit on msgqueue: policy 'ci' grants no 'rlimits'", ALICE, *run)
        self.grant(f"rlimits = core=1G, msgqueue={hard}")
        self.refused(f"policy 'ci' allows {hard}", ALICE, "run", f"--rlimit=msgqueue={hard + 1}",
                     "cat")
        if int(zygotecase.process_status(os.getpid())["CapEff"], 16) >> CAP_SYS_RESOURCE & 1:
            self.assertRegex(self.ask(ALICE, *run), f"msgqueue size +{hard} +{hard}")
        else:
            self.refused("step limits: Operation not permitted\n", ALICE, *run)

    def test_wrappers(self):
        for option in "--wrap", "--invoke-with":
            self.grant()
            self.refused("under a wrapper: policy 'ci' grants no 'wrappers'", ALICE, "run", option,
                         "env", "cat")
            self.grant("wrappers = yes")
            self.assertEqual(self.job(ALICE, option, "env")["Uid"], four(ALICE))

    def test_labels(self):
        """No machine has this label, so one that is granted gets as far as the kernel."""
        run = "run", "--label=zygote-test-none", "cat"
        self.grant("labels = other")
        self.refused("with that label: policy 'ci' allows other", ALICE, *run)
        self.grant("labels = zygote-test-*")
        self.assertIn("step label", self.ask(ALICE, *run, status=125))

    def test_one_section_must_allow_all_of_a_request(self):
        self.policy(section("libs", f"peer-user = {ALICE}", "templates = lib", "uids = 20000"),
                    section("cats", f"peer-group = {TEAM}", "templates = cat", "uids = 30000"))
        member = user(ALICE, TEAM)
        self.ask(member, "run", "--user=20000", "lib")
        self.ask(member, "run", "--user=30000", "cat")
        self.refused("policy 'cats' allows 30000", member, "run", "--user=20000", "cat")
        self.refused("policy 'libs' allows 20000", member, "run", "--user=30000", "lib")

    def test_template_with_a_user_runs_as_that_whoever_asks(self):
        self.refused("no policy matches", ALICE, "run", "grader")
        self.grant(f"uids = {BOB}")
        for who in 0, user(ALICE, TEAM):
            job = self.job(who, template="grader")
            self.assertEqual((job["Uid"], job["Gid"], job["Groups"], job["CapPrm"]),
                             (four(65534), four(7), "65534", NONE))
            for option in f"--user={BOB}", f"--group={BOB}", f"--groups={BOB}":
                self.refused("its jobs run as uid 65534 and gid 7, whoever asks", who, "run",
                             option, "grader")
        job = self.job(ALICE, template="rooted")
        self.assertEqual((job["Uid"], job["CapPrm"], job["CapBnd"]), (four(0), NONE, NONE))

    def test_child_template_has_its_parents_user(self):
        pid = self.end_afterwards(int(self.ask(0, "spawn", "--entry=wait_for_ever", "child")))
        self.assertEqual(zygotecase.process_status(pid)["Uid"], four(BOB))

    def test_open_connections_follow_a_reload(self):
        native, android = self.connect(ALICE), self.connect(ALICE, "lib.sock")
        for templates, outcome in ("lib", wire.STARTED), ("cat", wire.FAILED), ("l*", wire.STARTED):
            self.grant(templates=templates)
            native.send(wire.spawn("lib", "exit_with", "0"))
            self.assertEqual(native.outcomes(1)[0].type, outcome)
            self.assertEqual(android_ask(android, "exit_with", "0") > 0, outcome == wire.STARTED)
        self.policy()
        self.assertEqual(android_ask(android, "--get-pid"), -1)

    def test_file_with_a_mistake_leaves_the_policy(self):
        self.grant()
        for text, message in (("[policy a]\ntemplates = *", ":1: [policy a] needs a key 'peer-u"),
                              ("[policy a]\npeer-user = no-one", "there is no user 'no-one'"),
                              ("[policy a]\npeer-group = 9-3", "a range of ids"),
                              ("[policy a]\nuid = 3", "did you mean 'uids'?"),
                              ("[policy a]\n[policy a]", "already on line 1"),
                              ("[policy]", "no name for a policy"),
                              (template("a", "user = root:no-one"), "there is no group 'no-one'")):
            self.write("zygote.conf", text)
            self.assertIn(message, self.ask(0, "reload", status=125))
        self.ask(ALICE, *RUN)

    def test_each_refusal_is_logged_once_with_its_rule(self):
        self.grant("uids = 5", templates="lib")
        android = self.connect(ALICE, "lib.sock")
        self.refused("", ALICE, *RUN)
        self.assertEqual(android_ask(android, "--setuid=6", "--setgid=6", "park"), -1)
        self.assertEqual(re.findall(rf"uid {ALICE}: (.*)", self.log()),
                         ["cannot run 'cat': policy 'ci' allows lib",
                          "cannot run 'lib' as uid 6: policy 'ci' allows 5"])

    def test_flood_of_refusals_is_counted_and_hides_nobody_elses(self):
        def counts():
            lines = self.log().count(f"refused pid {os.getpid()}, uid {TEAM}")
            return lines, sum(map(int, re.findall(r"(\d+) more refusals", self.log())))

        flooder = self.connect(TEAM)
        for _ in range(10):
            flooder.send(wire.spawn("lib", "park") * 100)
        self.assertEqual({reply.type for reply in flooder.outcomes(1000)}, {wire.FAILED})
        self.refused("no policy", BOB, *RUN)
        eventually(lambda: sum(counts()) == 1001, "each refusal to be accounted for")
        self.assertLess(counts()[0], 200)
        self.assertIn(f"uid {BOB}: cannot run 'cat'", self.log())


main()
