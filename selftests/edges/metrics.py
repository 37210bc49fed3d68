#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""How many connections the metrics listener holds, and how often it asks the daemon."""
import select
import time

from fixture import LISTENER, Case
from zygotetest import main


class Listener(Case):
    config = LISTENER

    def scrape(self, client):
        client.sendall(b"GET /metrics HTTP/1.1\r\n\r\n")
        with client.makefile("rb") as file:
            self.assertEqual(file.read()[:13], b"HTTP/1.1 200 ")

    def test_connections(self):
        """An answered one keeps its place until it hangs up. After 5s, any may be closed."""
        def check_closed(expected):
            self.scrape(self.connect_to_listener())
            closed = select.select(silent, [], [], 0)[0]
            if time.monotonic() - began < 5:
                self.assertEqual(closed, expected)
            self.assertEqual([client.recv(1) for client in expected], [b""] * len(expected))

        began = time.monotonic()
        silent = [self.connect_to_listener() for _ in range(31)]
        check_closed([])
        check_closed(silent[:1])

    def test_questions_to_the_daemon(self):
        began = time.monotonic()
        for _ in range(11):
            with self.connect_to_listener() as client:
                self.scrape(client)
        self.assertGreaterEqual(time.monotonic() - began, 1)


main()
