#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Clients that say nothing, or never read, cost the daemon little and the others nothing."""
import errno
import fcntl
import socket
import struct
import termios

import fixture
import wire
from zygotecase import being
from zygoteload import (ALICE, BOB, LIST, STATUS, Case, android_spawn, await_rest,
                        descriptors, memory_kb)
from zygotetest import PATIENCE, eventually, main, needs_root

CROWD = 1000


class Clients(Case):
    config = fixture.config()

    def setUp(self):
        self.start_logger()
        self.before = self.settle()
        self.bystander = self.connect()

    def tearDown(self):
        self.doCleanups()
        self.await_descriptors(self.before)

    def check_others_are_served(self):
        self.zygote("run", "lib")
        self.assertGreater(android_spawn(self.connect(android=True), "exit_with", "0"), 0)
        await_rest(self.pid)

    def flood(self, client, packet):
        """Send until the daemon has stopped reading, and give how many it took."""
        count, refusals = 0, 0
        client.socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 0)
        client.socket.setblocking(False)
        while refusals < 3:
            try:
                client.socket.send(packet)
                count, refusals = count + 1, 0
            except BlockingIOError:
                await_rest(self.pid, seconds=0.01)
                refusals += 1
            self.assertLess(count, 5000)
        client.socket.settimeout(PATIENCE)
        return count


class Silent(Clients):
    def test_a_thousand_on_each_socket(self):
        before_kb = memory_kb(self.pid, "RssAnon")
        native = [self.connect() for _ in range(CROWD)]
        android = [self.connect(android=True) for _ in range(CROWD)]
        eventually(lambda: len(descriptors(self.pid)) >= self.before + 2 * CROWD, "all accepts")
        self.check_others_are_served()
        self.assertLess(memory_kb(self.pid, "RssAnon") - before_kb, 2 * CROWD * 4)
        self.check_runs(native[0])
        self.assertGreater(android_spawn(android[-1], "exit_with", "0"), 0)

    @needs_root
    def test_a_users_thousand_are_held_to_the_quota(self):
        with being(ALICE):
            native = [self.connect() for _ in range(CROWD // 2)]
            native[-1].ask(LIST)
            android = [self.connect(android=True) for _ in range(CROWD // 2)]
            self.assertEqual(android[-1].socket.recv(1), b"")
            self.check_failed(self.connect().receive(), errno.EDQUOT, "max-connections = 512")
        self.assertEqual(self.account(ALICE)["connections"], 512)
        self.await_descriptors(self.before + 1 + 512)
        self.assertEqual(self.connect(BOB).ask(LIST).type, wire.DONE)
        self.check_others_are_served()
        self.assertLess(self.daemon.log().count("max-connections"), CROWD - 512)


class Deaf(Clients):
    def test_native_client(self):
        client = self.connect()
        before_kb = memory_kb(self.pid, "RssAnon")
        count = self.flood(client, STATUS * 50)
        self.check_others_are_served()
        self.assertLess(memory_kb(self.pid, "RssAnon") - before_kb, 4096)
        self.assertEqual({reply.type for reply in client.outcomes(50 * count)}, {wire.DONE})

    def test_android_client(self):
        """It sends its next request once the last was read, or else they would run together."""
        client = self.connect(android=True)
        count = 0
        while self.is_read(client, b"1\n--query-abi-list\n"):
            count += 1
            self.assertLess(count, 5000)
        self.check_others_are_served()
        answer = client.socket.recv(4, socket.MSG_WAITALL)
        answer += client.socket.recv(answer[3], socket.MSG_WAITALL)
        with client.socket.makefile("rb") as file:
            self.assertEqual(file.read(count * len(answer)), count * answer)

    def is_read(self, client, request):
        def unread():
            return struct.unpack("i", fcntl.ioctl(client.socket, termios.TIOCOUTQ, bytes(4)))[0]

        client.socket.sendall(request)
        self.bystander.ask(LIST)
        if unread():
            await_rest(self.pid, seconds=0.01)
        was_read = not unread()
        # The daemon has dealt with it by the time that it answers another.
        self.bystander.ask(LIST)
        return was_read


class LongAnswers(Clients):
    """A status over 64 KiB travels in a file, which takes no room in the socket."""
    config = Clients.config + "".join(
        f"[template {number:040}]\nprogram = true\nlazy = yes\n" for number in range(255))

    def check_limited(self, replies):
        done = [len(reply.text) for reply in replies if reply.type == wire.DONE]
        self.assertGreater(done[0], 1 << 16)
        self.assertAlmostEqual(sum(done), 8 << 20, delta=done[0] + (1 << 16))
        self.check_failed(replies[-1], errno.EDQUOT, "8 MiB of answers unread")

    def test_asked_for_in_one_packet(self):
        client = self.connect()
        client.send(STATUS * 2000)
        self.check_others_are_served()
        self.check_limited(client.outcomes(2000))
        self.assertEqual(client.ask(STATUS).type, wire.DONE)

    def test_asked_for_one_at_a_time(self):
        client = self.connect()
        for _ in range(150):
            client.send(STATUS)
            self.bystander.ask(LIST)
        await_rest(self.pid, seconds=0.01)
        self.check_limited(client.outcomes(150))

    def test_those_that_are_read_are_not_limited(self):
        client = self.connect()
        self.assertEqual({client.ask(STATUS).type for _ in range(150)}, {wire.DONE})


main()
