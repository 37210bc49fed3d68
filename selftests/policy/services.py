#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Who may join the bus, and which services are whose. It needs the module."""
import json
import os
import select
import signal
import subprocess

from fixture import ALICE, BOB, PREFIX, TEAM, ZYGOTE, Case, section, template, user
import wire
from zygotetest import PATIENCE, eventually, main

MEMBER = PREFIX + "/jobs/member.so"
POWERLESS = ["setpriv", "--bounding-set=-all"]


def service(name, *lines):
    return "\n".join((f"[service {name}]", "template = member", "entry = serve",
                      f"attach-timeout = {PATIENCE}", *lines, ""))


class Services(Case):
    templates = (template("member", f"library = {MEMBER}", "prefault = no") +
                 service("one", "actions = greet") + service("mine", "instance = per-user") +
                 service("needy", f"user = {BOB}", "requires = one", "args = one") +
                 service("nosy", f"user = {BOB}", "args = one"))

    def records(self, who):
        status = json.loads(self.ask(who, "service", "--json", "status"))
        return [(record["name"], record["for_uid"]) for record in status["services"]]

    def test_joining_takes_a_policy_or_being_a_job(self):
        self.refused(f"no policy matches uid {ALICE}", ALICE, "service", "list")
        self.grant()
        self.refused("policy 'ci' grants no 'services'", ALICE, "service", "list")
        self.ask(ALICE, "run", "--entry=add", "member", f"user.{ALICE}.own")
        self.grant("services = none")
        self.assertEqual(self.records(ALICE), [])

    def test_looking_up(self):
        self.policy(section("team", f"peer-group = {TEAM}", "services = mine"))
        for name in "one", "greet":
            self.refused(f"may not look up '{name}': policy 'team' does not have it in 'services'",
                         user(ALICE, TEAM), "service", "ping", name)
        self.assertEqual(self.log().count("may not look up"), 2)
        self.policy(section("team", f"peer-group = {TEAM}", "services = o*"))
        for name in "one", "greet":
            self.ask(user(ALICE, TEAM), "service", "ping", name)

    def test_adding(self):
        add = "run", "--entry=add", "member"
        self.grant("services = *")
        self.assertIn("not have it in 'add-services'", self.ask(ALICE, *add, "app.x", status=1))
        self.grant("add-services = app.*, user.*, one")
        self.ask(ALICE, *add, "app.x")
        for name in f"user.{BOB}.x", "one", "other":
            self.ask(ALICE, *add, name, status=1)

    def test_starting_stopping_and_seeing(self):
        self.ask(0, "service", "start", "mine")
        self.grant("services = one, mine")
        self.refused("does not have it in 'control-services'", ALICE, "service", "restart", "one")
        self.ask(ALICE, "service", "stop", "mine")
        self.assertEqual(self.records(ALICE), [("one", None), ("mine", None)])
        self.grant("see-services = mine")
        self.assertEqual(self.records(ALICE), [("mine", 0)])
        self.refused("", ALICE, "service", "stop", "mine")
        self.grant("control-services = one, mine")
        self.ask(ALICE, "service", "restart", "one")
        self.ask(ALICE, "service", "stop", "mine")
        self.assertNotIn("mine", self.ask(0, "service", "list"))

    def test_service_has_what_it_requires_and_no_more(self):
        self.ask(0, "service", "start", "needy")
        self.ask(0, "service", "start", "nosy", status=125)
        self.assertIn(f"uid {BOB} may not look up 'one'", self.log())

    def test_flood_of_joins_does_not_cost_the_system_server_its_life(self):
        self.ask(0, "service", "list")
        # This process stays a member, so not as a user of the other cases.
        self.policy(section("flood", f"peer-user = {BOB + 1}", "services = none"))
        server = os.pidfd_open(self.daemon.status()["system_server"])
        self.addCleanup(os.close, server)
        signal.pidfd_send_signal(server, signal.SIGSTOP)
        try:
            for _ in range(100):
                client = self.connect(BOB + 1)
                reply = client.ask(wire.frame(wire.JOIN) * 2700 + wire.frame(wire.LIST))
                self.assertEqual(reply.type, wire.DONE, reply.text)
                client.close()
        finally:
            signal.pidfd_send_signal(server, signal.SIGCONT)
        self.ask(BOB + 1, "service", "list")
        self.assertNotIn("killing the system server", self.log())

    def test_root_without_capabilities_only_looks_up(self):
        self.ask(POWERLESS, "service", "ping", "one")
        self.refused("", POWERLESS, "service", "stop", "one")
        self.ask(POWERLESS, "run", "--entry=add", "member", "roots", status=1)
        self.ask(0, "run", "--entry=add", "member", "roots")

    def member(self):
        """A job of Alice's that looks up each name that it is given."""
        process = self.enterContext(subprocess.Popen(
            [ZYGOTE, "run", "--entry=look_up_lines", "member"], env=self.daemon.env, cwd="/",
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0, **user(ALICE)))

        def look_up(name):
            process.stdin.write(name.encode() + b"\n")
            self.assertTrue(select.select([process.stdout], [], [], 2 * PATIENCE)[0])
            return process.stdout.readline().decode()

        return look_up

    def test_member_follows_a_reload_and_a_new_system_server(self):
        self.grant()
        look_up = self.member()
        self.assertIn("may not look up", look_up("one"))
        self.grant("services = one")
        eventually(lambda: look_up("one") == "found\n", "the grant")
        server = os.pidfd_open(self.daemon.status()["system_server"])
        signal.pidfd_send_signal(server, signal.SIGKILL)
        select.select([server], [], [], PATIENCE)
        os.close(server)
        eventually(lambda: look_up("one") == "found\n", "the new server to know of the grant")
        self.grant()
        eventually(lambda: "may not look up" in look_up("one"), "the grant's end")

    def test_members_are_held_to_the_quota_of_connections(self):
        self.grant("services = one", "max-connections = 2")
        self.await_no_account(ALICE)
        for _ in range(2):
            self.ask(ALICE, "spawn", "--entry=stay", "member")
            eventually(lambda: (account := self.account(ALICE))["connections"] == 0 and
                       account["members"] == account["children"])
        self.refused("max-connections = 2", ALICE, "service", "ping", "one")
        for job in json.loads(self.ask(ALICE, "ps", "--json"))["jobs"]:
            self.ask(0, "kill", str(job["pid"]))
        self.await_no_account(ALICE)
        self.ask(ALICE, "service", "ping", "one")


main()
