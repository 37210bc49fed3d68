#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Listening sockets of every kind, Android's connections, and what init is told."""
import contextlib
import http.client
import os
import re
import socket
import subprocess

from client import Client, encode
from fixture import PATIENT, ZYGOTED, Case, probe
from zygotetest import PATIENCE, eventually, main


class Sockets(Case):
    def android(self, address):
        return self.enterContext(Client(address))

    def test_androids_go_on_listening_and_are_removed_in_the_end(self):
        abstract = f"@zygote-test/{os.getpid()}"
        self.boot(probe("a", "android-socket = a.sock"), probe("b", f"android-socket = {abstract}"))
        self.upgrade()
        for name, address in ("a", self.daemon.path("a.sock")), ("b", abstract):
            self.assertEqual(int(self.android(address).query("--get-pid")), self.ready(name))
        self.daemon.process.terminate()
        self.assertEqual(self.daemon.process.wait(PATIENCE), 0)
        self.assertEqual(sorted(os.listdir(self.daemon.directory)), ["log", "zygote.conf"])

    def test_android_requests_in_part_and_in_waiting_are_answered(self):
        self.boot(probe("a", "android-socket = a.sock", "env = PROBE_GATE={dir}/gate"))
        cut, queued, asking = (self.android(self.daemon.path("a.sock")) for _ in range(3))
        output = self.enterContext(open(self.daemon.path("output"), "w+"))
        request = encode("zygote_main", "whole")
        cut.send(request[:-4], 3 * [output.fileno()])
        eventually(lambda: self.account(os.geteuid())["queued_bytes"])
        asking.send(encode("--get-pid"))
        queued.send(encode("exit_with", "4"))
        eventually(lambda: self.account(os.geteuid())["children"])
        self.upgrade()
        cut.send(request[-4:])
        self.write("gate")
        self.assertEqual(int(asking.read_text()), self.ready("a"))
        self.zygote("wait", str(queued.read_pid()[0]), status=4)
        self.zygote("wait", str(cut.read_pid()[0]))
        self.assertIn(b"\0whole\0", os.pread(output.fileno(), 100, 0))
        eventually(lambda: not self.account(os.geteuid())["queued_bytes"])

    def test_metrics_keep_their_listener_and_their_counts(self):
        def endings():
            with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, PATIENCE)) as web:
                web.request("GET", "/metrics")
                return re.findall(r'.*_count\{template="a".*', web.getresponse().read().decode())

        self.boot(probe("a"), head=PATIENT + "metrics-listen = 127.0.0.1:0\n"
                  f"metrics-user = {os.geteuid()}\n")
        port = int(eventually(lambda: re.search(r"//127.0.0.1:(\d+)/", self.daemon.log()))[1])
        self.zygote("run", "a")
        before = endings()
        self.upgrade()
        self.assertEqual(endings(), before)
        self.assertRegex(before[0], " 1$")
        self.assertEqual(self.daemon.log().count("metrics: pid"), 1)

    def bind(self, name, kind):
        bound = self.enterContext(socket.socket(socket.AF_UNIX, kind))
        bound.bind(self.daemon.path(name))
        bound.settimeout(PATIENCE)
        return bound

    def launch(self, *init, fds=(), **variables):
        daemon = self.daemon
        with open(daemon.path("log"), "w") as log:
            daemon.process = subprocess.Popen(
                [*init, ZYGOTED, "--socket", daemon.socket, "--config", daemon.path("zygote.conf"),
                 "--engine", daemon.engine, "--loop", daemon.loop], env={**daemon.env, **variables},
                pass_fds=fds, stdin=subprocess.DEVNULL, stdout=log, stderr=log)

    def test_inits_stay_inits(self):
        self.prepare(probe("a"))
        native = self.bind("socket", socket.SOCK_SEQPACKET)
        stream = self.bind("a", socket.SOCK_STREAM)
        native.listen()
        self.launch("bash", "-c",
                    f'LISTEN_PID=$$ exec "$@" 50<&{stream.fileno()} 3<&{native.fileno()}', "bash",
                    fds=[native.fileno(), stream.fileno()], LISTEN_FDS="1", ANDROID_SOCKET_a="50")
        self.ready("a")
        self.upgrade()
        self.upgrade()
        self.zygote("reload")
        client = self.android(self.daemon.path("a"))
        self.assertEqual(int(client.query("--get-pid")), self.ready("a"))
        self.daemon.process.terminate()
        self.assertEqual(self.daemon.process.wait(PATIENCE), 0)
        self.assertLessEqual({"socket", "a"}, set(os.listdir(self.daemon.directory)))

    def test_init_hears_of_each_upgrade(self):
        self.prepare()
        init = self.bind("notify", socket.SOCK_DGRAM)
        self.launch(NOTIFY_SOCKET=self.daemon.path("notify"))
        ready = init.recv(1000)
        self.assertRegex(ready, b"^READY=1\n")
        for _ in range(2):
            self.upgrade()
            self.assertRegex(init.recv(1000), rb"^RELOADING=1\nMONOTONIC_USEC=\d+$")
            self.assertEqual(init.recv(1000), ready)


main()
