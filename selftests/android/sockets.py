#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""The life of an android-socket: its mode, its takeover, reloads and the drain."""
import os
import socket
import stat
import subprocess
import unittest

from fixture import ALICE, LIBRARY, PROBE, abstract, connect_as
from client import Client
from zygotetest import EVERYONE, ZYGOTE, Daemon, eventually, main, needs_root


def lazy(name, address):
    return f"[template {name}]\nlibrary = {PROBE}\nlazy = yes\nandroid-socket = {address}\n"


def answers(address):
    with Client(address) as client:
        return client.command("--boot-completed") == 0


class Sockets(unittest.TestCase):
    def bind(self, path):
        bound = self.enterContext(socket.socket(socket.AF_UNIX))
        bound.bind(path)
        return bound

    def reload(self, daemon, config):
        with open(daemon.path("zygote.conf"), "w") as file:
            file.write(config)
        return daemon.zygote("reload")

    def test_socket_has_the_daemons_mode_and_goes_with_it(self):
        with Daemon("[daemon]\nsocket-mode = 0660\n" + lazy("a", "run/a.sock")) as daemon:
            path = daemon.path("run/a.sock")
            self.assertEqual(os.stat(path).st_mode, stat.S_IFSOCK | 0o660)
            daemon.process.terminate()
            self.assertEqual(daemon.process.wait(), 0)
            self.assertFalse(os.path.exists(path))

    def test_only_a_stale_socket_is_taken_over(self):
        with Daemon() as daemon:
            self.bind(daemon.path("stale")).close()
            self.bind(daemon.path("live")).listen()
            inode = os.stat(daemon.path("live")).st_ino
            self.reload(daemon, lazy("a", "stale") + lazy("b", "live") + lazy("c", "log") +
                        lazy("d", "./stale") + lazy("e", "x" * 108))
            self.assertTrue(answers(daemon.path("stale")))
            self.assertEqual(os.stat(daemon.path("live")).st_ino, inode)
            for cause in ("'b': another process is listening", "is no socket",
                          "'d': template 'a' has the socket", "1 to 107 bytes"):
                self.assertIn(cause, daemon.log())

    def test_successor_of_a_killed_daemon_has_its_sockets(self):
        with Daemon(lazy("a", "a.sock") + lazy("b", abstract("b"))) as daemon:
            daemon.process.kill()
            daemon.process.wait()
            os.unlink(daemon.socket)
            daemon.start()
            self.assertTrue(answers(daemon.path("a.sock")) and answers(abstract("b")))

    def test_reload_keeps_moves_and_closes_sockets(self):
        with Daemon(lazy("a", "one") + lazy("b", abstract("b"))) as daemon:
            one, two = daemon.path("one"), daemon.path("two")
            client = self.enterContext(Client(one))
            os.link(one, daemon.path("same"))
            self.reload(daemon, lazy("a", "./one") + lazy("renamed", abstract("b")))
            self.assertTrue(answers(daemon.path("same")) and answers(abstract("b")))
            self.assertEqual(client.command("--preload-default"), 0)

            self.reload(daemon, lazy("a", "two"))
            self.assertTrue(answers(two))
            self.assertFalse(os.path.exists(one))
            os.unlink(two)
            self.reload(daemon, lazy("a", "two"))
            self.assertTrue(answers(two))
            self.reload(daemon, f"[template a]\nlibrary = {PROBE}\n")
            eventually(lambda: not os.path.exists(two), "the socket to go")

    @needs_root
    def test_abstract_socket_keeps_to_socket_mode(self):
        with Daemon("[daemon]\nsocket-mode = 0660\n" + lazy("a", abstract("a")) +
                    EVERYONE) as daemon:
            with connect_as(ALICE, abstract("a")) as client:
                self.assertTrue(client.is_closed())
            self.assertIn(f"uid {ALICE}: socket-mode 0660 keeps it out", daemon.log())
            with connect_as(ALICE, abstract("a"), [os.getegid()]) as client:
                self.assertEqual(client.command("--boot-completed"), 0)

    def test_drain_refuses_new_requests(self):
        with Daemon(LIBRARY) as daemon, Client(daemon.path("lib.sock")) as client:
            waiting = subprocess.Popen([ZYGOTE, "run", "--entry", "wait_for_ever", "lib"],
                                       env=daemon.env, stdin=subprocess.DEVNULL)
            self.addCleanup(waiting.wait)
            self.addCleanup(waiting.kill)
            eventually(lambda: daemon.status()["templates"][0]["warm_starts"])
            daemon.process.terminate()
            eventually(lambda: not os.path.exists(daemon.path("lib.sock")))
            self.assertEqual(client.spawn("exit_with", "0"), (-1, 0))
            self.assertIn("shutting down", daemon.log())


main()
