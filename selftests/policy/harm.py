#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Requests that would stall the daemon, or draw a secret from it."""
import contextlib
import socket
import struct

from fixture import ALICE, BOB, PROBE, Case, android_ask, section, template
import wire
from zygotetest import main


class Harm(Case):
    templates = template("lib", f"library = {PROBE}")

    def setUp(self):
        self.policy(section("all", f"peer-user = {ALICE}", "templates = *", "start = *",
                            "wrappers = yes"))

    def lingering_socket(self):
        """Its last close waits until the server, which never reads, goes away."""
        server = self.enterContext(socket.create_server(("127.0.0.1", 0)))
        sender = socket.create_connection(server.getsockname())
        sender.setblocking(False)
        with contextlib.suppress(BlockingIOError):
            while True:
                sender.send(bytes(1 << 16))
        sender.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 1000))
        return sender

    def test_a_descriptor_that_is_slow_to_close_stalls_nobody_on_io_uring(self):
        if self.daemon.status()["loop"] != "io_uring":
            self.skipTest("on epoll the daemon closes descriptors itself")
        for packet in (wire.spawn("lib", "wait_for_ever", nr_fds=1), b"malformed",
                       wire.spawn("missing", "f", nr_fds=1)):
            client = self.connect(ALICE)
            with self.daemon_stopped(), self.lingering_socket() as slow:
                client.send(packet, [slow.fileno()])
            self.assertTrue(client.receive())
            self.assertEqual(self.connect(ALICE).greeting.type, wire.DONE)

    def test_wrappers_cannot_make_a_request_too_large(self):
        words = ["x" * 100000] * 40
        line = '{"template": "lib", "wrap": "env", "args": ["%s"]}\n' % '", "'.join(words)
        self.write("large", line)
        result = self.daemon.zygote("batch", self.daemon.path("large"), text=True)
        self.assertIn("with its wrappers, the request is over 7 MiB", result.stdout)

    def test_a_users_start_has_a_limit(self):
        variables = [f"--set=env=V{number}=" for number in range(600)]
        self.assertIn("1024 strings",
                      self.ask(ALICE, "start", "big", "--program=cat", *variables, status=125))

    def test_first_android_job_has_no_secret_of_roots_start(self):
        self.zygote("start", "app", "--library", PROBE, "--set=android-socket=app.sock",
                    env=dict(self.daemon.env, TOKEN="secret"))
        self.addCleanup(self.daemon.zygote, "stop", "app")
        pid = self.end_afterwards(android_ask(self.connect(0, "app.sock"), f"--setuid={BOB}",
                                              f"--setgid={BOB}", "wait_for_ever"))
        with open(f"/proc/{pid}/environ", "rb") as file:
            self.assertEqual([item[:5] for item in file.read().split(b"\0")
                              if item.startswith((b"PATH=", b"TOKEN="))], [b"PATH="])


main()
