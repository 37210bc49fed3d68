#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""What one uid may hold, and that one that floods keeps nobody else waiting."""
import errno
import json
import os
import resource
import struct

from fixture import (ALICE, BOB, PROBE, TEAM, Case, android_ask, android_request, section,
                     template)
import wire
from zygotetest import eventually, main

WAIT = wire.spawn("lib", "wait_for_ever")
EXIT = wire.spawn("lib", "exit_with", "0")
EVERYONE = section("all", "peer-user = *", "templates = *", "see-status = yes")

resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)


class Quotas(Case):
    templates = template("lib", f"library = {PROBE}", "android-socket = lib.sock")

    def setUp(self):
        self.policy(EVERYONE)
        for uid in ALICE, BOB, TEAM:
            self.await_no_account(uid)

    def limit(self, *lines):
        self.policy(EVERYONE, section("ci", f"peer-user = {ALICE}", *lines))

    def gated(self):
        """Start the template `slow`, and give what lets its preload end."""
        gate = self.daemon.path(self.id())
        self.ask(0, "start", "slow", "--library", PROBE, "--pool=0", "--set=lazy=yes",
                 f"--set=env=PROBE_GATE={gate}", "--set=android-socket=slow.sock")
        self.addCleanup(self.daemon.zygote, "stop", "slow")
        return lambda: open(gate, "w").close()

    def check_over(self, rule, reply):
        self.assertEqual((reply.type, reply.number), (wire.FAILED, errno.EDQUOT), reply)
        self.assertIn(rule, reply.text)

    def test_children_count_across_connections_until_they_end(self):
        first, second, android = (self.connect(ALICE, each) for each in (None, None, "lib.sock"))
        pids = [first.ask(WAIT).number, self.end_afterwards(android_ask(android, "wait_for_ever"))]
        self.assertEqual(second.ask(WAIT).type, wire.STARTED)
        self.limit("max-children = 3")
        self.check_over("policy 'ci' has max-children = 3", second.ask(WAIT))
        self.assertEqual(android_ask(android, "wait_for_ever"), -1)
        self.refused("max-children", ALICE, "run", "lib")
        self.assertEqual(self.connect(BOB).ask(WAIT).type, wire.STARTED)
        self.ask(0, "kill", str(pids[0]))
        self.assertEqual(first.receive().type, wire.EXITED)
        self.assertEqual(second.ask(WAIT).type, wire.STARTED)

    def test_largest_quota_counts_and_star_does_not_bind_root(self):
        self.policy(EVERYONE + "max-children = 1\n",
                    section("more", f"peer-user = {ALICE}", "max-children = 2"))
        for uid, allowed in (BOB, 1), (ALICE, 2), (0, 3):
            client = self.connect(uid)
            client.send(WAIT * 3)
            self.assertEqual([reply.type for reply in client.outcomes(3)].count(wire.STARTED),
                             allowed)

    def test_default_holds_a_user_and_not_root(self):
        self.gated()
        for uid in 0, ALICE:
            client = self.connect(uid)
            for _ in range(4):
                client.send(wire.spawn("slow", "park") * 128)
            client.send(wire.spawn("slow", "park") + wire.frame(wire.LIST))
            self.assertEqual(client.receive().type, wire.FAILED if uid else wire.DONE)
        self.assertIn("max-children = 512, unless a policy", self.log())

    def test_spawn_rate_outlasts_a_connection(self):
        for _ in range(3):
            self.ask(ALICE, "run", "lib")
        self.limit("spawn-rate = 2/h")
        for _ in range(2):
            self.ask(ALICE, "run", "lib")
        self.refused("policy 'ci' has spawn-rate = 2/3600s", ALICE, "run", "lib")
        self.assertEqual(android_ask(self.connect(ALICE, "lib.sock"), "exit_with", "0"), -1)
        self.ask(BOB, "run", "lib")

    def test_job_that_is_a_little_early_waits_for_its_rate(self):
        """All that were not held back would have left the queue in one batch."""
        self.limit("spawn-rate = 1/300ms")
        client = self.connect(ALICE)
        before = client.status()["spawn_batches"]
        client.send(EXIT * 3)
        self.assertEqual([reply.type for reply in client.outcomes(3)], [wire.STARTED] * 3)
        self.assertGreater(self.daemon.status()["spawn_batches"] - before, 1)

    def test_connections_count_on_every_socket(self):
        first, _, _ = self.connect(ALICE), self.connect(ALICE), self.connect(ALICE, "lib.sock")
        self.ask(ALICE, "ps")
        self.limit("max-connections = 3")
        self.refused("policy 'ci' has max-connections = 3", ALICE, "run", "lib")
        self.assertIsNone(self.connect(ALICE, "lib.sock").greeting)
        self.ask(BOB, "ps")
        first.close()
        eventually(lambda: self.account(ALICE)["connections"] == 2)
        self.ask(ALICE, "ps")

    def test_strangers_share_one_allowance_of_connections(self):
        self.grant()
        for uid in range(62000, 62256):
            last = self.connect(uid)
        self.assertEqual(last.ask(EXIT).type, wire.FAILED)
        extra = self.connect(BOB)
        self.assertIn("no policy matches", extra.greeting.text)
        self.assertIsNone(extra.ask(EXIT))
        self.ask(ALICE, "run", "lib")

    def test_queued_bytes_count_across_connections(self):
        release = self.gated()
        large = wire.spawn("slow", "exit_with", "0", "x" * 40000)
        clients = [self.connect(ALICE) for _ in range(4)]
        for client in clients[:3]:
            self.assertEqual(client.ask(large + wire.frame(wire.LIST)).type, wire.DONE)
        self.limit("max-queued = 128K")
        android = self.connect(ALICE, "lib.sock")
        self.check_over("policy 'ci' has max-queued = 131072", clients[3].ask(large))
        self.assertIsNone(android_ask(android, "exit_with", "0", "x" * 20000))
        self.assertEqual(self.log().count("max-queued"), 2)
        release()
        for client in clients[:3]:
            self.assertEqual(client.receive().type, wire.STARTED)
        self.assertEqual(clients[3].ask(large).type, wire.STARTED)
        eventually(lambda: self.account(ALICE)["queued_bytes"] == 0)

    def test_one_connection_waits_before_it_is_refused(self):
        self.limit("max-queued = 64K")
        release = self.gated()
        client = self.connect(ALICE)
        for _ in range(10):
            os.write(client.socket.fileno(), wire.spawn("slow", "exit_with", "0", "x" * 10000))
        eventually(lambda: self.account(ALICE)["children"] >= 2)
        release()
        self.assertEqual({reply.type for reply in client.outcomes(10)}, {wire.STARTED})

    def test_unread_replies_count(self):
        client = self.connect(ALICE)
        for lines, outcomes in ((), {wire.DONE}), (["max-queued = 64K"], {wire.DONE, wire.FAILED}):
            self.limit(*lines)
            client.send(wire.frame(wire.STATUS) * 200)
            self.assertEqual({reply.type for reply in client.outcomes(200)}, outcomes)

    def flood_queue(self):
        """200 of Alice's jobs wait for `slow`. Gives her client, and what lets them go."""
        release = self.gated()
        client = self.connect(ALICE)
        client.send(wire.spawn("slow", "exit_with", "0") * 200)
        eventually(lambda: self.account(ALICE)["children"] == 200)
        return client, release

    def ranks(self, some, others):
        """Embryos are made on demand, so pids tell in which order the jobs were served."""
        with open("/proc/sys/kernel/pid_max") as file:
            base, modulus = self.ready("slow"), int(file.read())
        order = sorted(some + others, key=lambda pid: (pid - base) % modulus)
        return [order.index(pid) for pid in some]

    def test_queue_serves_peers_in_turn(self):
        alice, release = self.flood_queue()
        bob = self.connect(BOB)
        bob.ask(wire.spawn("slow", "exit_with", "0") * 50 + wire.frame(wire.LIST))
        release()
        bobs, alices = bob.outcomes(50), alice.outcomes(200)
        self.assertEqual({reply.type for reply in bobs + alices}, {wire.STARTED})
        ranks = self.ranks([reply.number for reply in bobs], [reply.number for reply in alices])
        self.assertLess(min(ranks), 64)
        self.assertLess(max(ranks), 180)

    def test_android_request_passes_a_flood_in_the_queue(self):
        alice, release = self.flood_queue()
        bob = self.connect(BOB, "slow.sock")
        bob.socket.sendall(android_request("exit_with", "0"))
        eventually(lambda: self.account(BOB)["children"] == 1)
        release()
        pid = struct.unpack(">ix", bob.socket.recv(5))[0]
        self.assertLess(self.ranks([pid], [reply.number for reply in alice.outcomes(200)])[0], 64)

    def test_jobs_that_wait_their_turn_end_with_their_template_or_client(self):
        alice, _ = self.flood_queue()
        bob = self.connect(BOB)
        bob.ask(wire.spawn("slow", "park") * 100 + wire.frame(wire.LIST))
        bob.close()
        self.await_no_account(BOB)
        self.ask(0, "stop", "slow")
        self.assertEqual({reply.number for reply in alice.outcomes(200)}, {errno.ENOENT})
        self.assertEqual(self.account(ALICE)["children"], 0)

    def test_many_connections_get_no_more_reading_than_a_few(self):
        """Bob's tenth request tells how many of Alice's were read before it."""
        alices, bob = [self.connect(ALICE) for _ in range(60)], self.connect(BOB)
        before = self.account(ALICE)["requests"]
        with self.daemon_stopped():
            for client in alices:
                for _ in range(10):
                    client.send(wire.frame(wire.LIST))
            for _ in range(10):
                bob.send(wire.frame(wire.STATUS))
        peers = json.loads(bob.outcomes(10)[-1].text)["peers"]
        self.assertLess(next(p for p in peers if p["uid"] == ALICE)["requests"] - before, 300)
        for client in alices:
            self.assertEqual({reply.type for reply in client.outcomes(10)}, {wire.DONE})


main()
