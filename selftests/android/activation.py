#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Sockets from init: from the real systemd-socket-activate, and as Android's init passes them."""
import os
import socket
import subprocess
import unittest

from client import Client, encode
from fixture import LIBRARY, PROBE, Case, environment, kill_afterwards, section
from zygotetest import PATIENCE, ZYGOTED, Daemon, eventually, main

STREAM, SEQPACKET = socket.SOCK_STREAM, socket.SOCK_SEQPACKET


def probe(name, *lines):
    return section(name, f"library = {PROBE}", *lines)


class Activation(unittest.TestCase):
    output = Case.output

    def configure(self, config=""):
        self.daemon = Daemon(config)
        self.addCleanup(self.daemon.stop)
        return self.daemon

    def launch(self, *options, init=(), fds=(), **variables):
        daemon = self.daemon
        with open(daemon.path("log"), "w") as log:
            daemon.process = subprocess.Popen(
                [*init, ZYGOTED, "--config", daemon.path("zygote.conf"), "--engine", daemon.engine,
                 "--loop", daemon.loop, *options], env={**daemon.env, **variables},
                pass_fds=fds, stdin=subprocess.DEVNULL, stdout=log, stderr=log)

    def activate(self, paths, *options):
        self.launch(init=["systemd-socket-activate", "-E", "ZYGOTE_SOCKET",
                          *(f"--listen={path}" for path in paths), *options])
        eventually(lambda: self.daemon.log().count("Listening on") == len(paths))

    def bind(self, name, kind):
        bound = self.enterContext(socket.socket(socket.AF_UNIX, kind))
        bound.bind(self.daemon.path(name))
        return bound

    def hand_over(self, **sockets):
        self.launch(fds=[bound.fileno() for bound in sockets.values()],
                    **{f"ANDROID_SOCKET_{name}": str(bound.fileno())
                       for name, bound in sockets.items()})

    def finish(self):
        self.daemon.process.terminate()
        self.assertEqual(self.daemon.process.wait(PATIENCE), 0)

    def check_exits(self, cause):
        self.assertEqual(self.daemon.process.wait(PATIENCE), 1)
        self.assertIn(cause, self.daemon.log())

    def test_systemd_starts_the_daemon_for_a_native_client(self):
        daemon = self.configure(probe("lib"))
        self.activate([daemon.socket], "--seqpacket")
        self.assertEqual(daemon.zygote("run", "lib", "a").stdout, b"lib\0a\0")
        self.finish()
        self.assertTrue(os.path.exists(daemon.socket))

    def test_systemds_socket_takes_the_place_of_the_default(self):
        daemon = self.configure()
        self.activate([elsewhere := daemon.path("elsewhere")], "--seqpacket")
        daemon.zygote("status", env={"ZYGOTE_SOCKET": elsewhere}, check=True)
        self.assertFalse(os.path.exists(daemon.socket))

    def test_systemds_streams_are_matched_by_path_and_by_name(self):
        daemon = self.configure(probe("a", "android-socket = one") +
                                probe("b", "android-socket = second") + probe("c"))
        paths = [daemon.path(name) for name in ("one", "two", "three")]
        self.activate(paths, "--fdname=first:second:c")
        for path, name in zip(paths, "abc"):
            with Client(path) as client:
                self.assertEqual(self.output("zygote_main", client=client), name + "\0")
        self.finish()
        self.assertTrue(all(map(os.path.exists, paths)))

    def test_nothing_from_init_reaches_a_template_or_a_job(self):
        daemon = self.configure(LIBRARY + "match-env = LISTEN_*, ANDROID_*, CONTROL\n")
        self.activate([path := daemon.path("lib.sock")], "--fdname=x", "-E", "ANDROID_SOCKET_x=3",
                      "-E", "CONTROL=1")
        client = self.enterContext(Client(path))
        job, _ = client.spawn("--enable-debugger", "wait_for_ever")
        kill_afterwards(self, job)
        given = os.readlink(f"/proc/{daemon.process.pid}/fd/3")
        for pid in job, int(client.query("--get-pid")):
            self.assertEqual([name for name in environment(pid)
                              if name.startswith(("LISTEN_", "ANDROID_", "CONTROL"))], ["CONTROL"])
            self.assertNotIn(given, [os.readlink(fd) for fd in os.scandir(f"/proc/{pid}/fd")])

    def test_androids_sockets_need_not_listen_yet(self):
        daemon = self.configure(probe("lib", "android-socket = zygote"))
        stream = self.bind("dev-zygote", STREAM)
        stream.setsockopt(socket.SOL_SOCKET, socket.SO_PASSCRED, 1)
        self.hand_over(zygote=stream, native=self.bind("socket", SEQPACKET))
        eventually(lambda: "Android's protocol on" in daemon.log())
        with Client(daemon.path("dev-zygote")) as client:
            self.assertEqual(self.output("zygote_main", client=client), "lib\0")

        # Nobody waits in vain while the template is away, and it gets the socket back.
        daemon.zygote("stop", "lib", check=True)
        with Client(daemon.path("dev-zygote")) as client:
            self.assertTrue(client.is_closed())
        daemon.zygote("reload", check=True)
        with Client(daemon.path("dev-zygote")) as client:
            self.assertEqual(client.command("--boot-completed"), 0)

        # A client that comes between two daemons is served by the second.
        self.finish()
        with Client(daemon.path("dev-zygote")) as client:
            client.send(encode("--boot-completed"))
            os.unlink(daemon.socket)
            self.hand_over(zygote=stream)
            self.assertEqual(client.read_number(), 0)

    def test_wrong_type_is_an_error(self):
        self.configure(LIBRARY)
        self.hand_over(x=self.bind("lib.sock", socket.SOCK_DGRAM))
        self.check_exits("is of type datagram, and must be stream")
        self.hand_over(x=self.bind("socket", STREAM))
        self.check_exits("must be seqpacket (ListenSequentialPacket=)")

    def test_unused_socket_is_an_error(self):
        daemon = self.configure(LIBRARY)
        self.hand_over(spare=self.bind("spare", STREAM))
        self.check_exits(f"nothing uses init's socket {daemon.path('spare')}, named 'spare'")
        self.assertEqual(sorted(os.listdir(daemon.directory)), ["log", "spare", "zygote.conf"])
        fd = self.bind("other", SEQPACKET).fileno()
        self.launch("--socket", daemon.socket, fds=[fd], ANDROID_SOCKET_x=str(fd))
        self.check_exits("nothing uses")

    def test_descriptor_that_is_no_bound_unix_socket_is_an_error(self):
        self.configure()
        for family, cause in (socket.AF_UNIX, "not bound"), (socket.AF_INET, "no Unix socket"):
            self.hand_over(x=self.enterContext(socket.socket(family)))
            self.check_exits(cause)
        for value, cause in ("x", "expected a number"), ("1", "from 3"), ("99", "descriptor 99"):
            self.launch(ANDROID_SOCKET_x=value)
            self.check_exits(cause)

    def test_sockets_for_another_process_are_ignored(self):
        daemon = self.configure()
        self.launch(LISTEN_PID="1", LISTEN_FDS="2")
        eventually(lambda: "listening on" in daemon.log())
        self.assertEqual(daemon.status()["templates"], [])


main()
