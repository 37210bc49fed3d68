#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Requests that would stall the daemon, or draw a secret from it."""
import contextlib
import errno
import os
import pathlib
import re
import signal
import socket
import threading

from fixture import ALICE, BOB, PROBE, Case, android_ask, section, template
import wire
from zygotecase import being
from zygotetest import Daemon, eventually, main


def open_files(pid):
    names = []
    for fd in os.listdir(f"/proc/{pid}/fd"):
        with contextlib.suppress(FileNotFoundError):
            names.append(os.readlink(f"/proc/{pid}/fd/{fd}"))
    return names


class Harm(Case):
    templates = template("lib", f"library = {PROBE}") + template("sh", "program = sh")

    def setUp(self):
        self.policy(section("all", f"peer-user = {ALICE}", "templates = *", "start = *",
                            "wrappers = yes"))

    def need_io_uring(self):
        if self.daemon.status()["loop"] != "io_uring":
            self.skipTest("on epoll the daemon closes descriptors itself")

    def test_a_descriptor_that_is_slow_to_close_stalls_nobody_on_io_uring(self):
        self.need_io_uring()
        for packet in (wire.spawn("lib", "wait_for_ever", nr_fds=1), b"malformed",
                       wire.spawn("missing", "f", nr_fds=1)):
            client = self.connect(ALICE)
            with self.daemon_stopped(), wire.lingering_socket(self)[0] as slow:
                client.send(packet, [slow.fileno()])
            self.assertTrue(client.receive())
            self.assertEqual(self.connect(ALICE).greeting.type, wire.DONE)

    def test_nor_does_one_from_a_client_whom_the_socket_mode_keeps_out(self):
        self.need_io_uring()
        name, client = self.daemon.directory, wire.Client(socket.SOCK_STREAM)
        self.addCleanup(client.close)
        daemon = self.enterContext(Daemon(
            "[daemon]\nsocket-mode = 0600\n" +
            template("lib", f"library = {PROBE}", f"android-socket = @{name}")))
        with self.daemon_stopped(daemon), wire.lingering_socket(self)[0] as slow, being(ALICE):
            client.socket.connect("\0" + name)
            client.send(b"1", [slow.fileno()])
        self.assertIsNone(client.receive())
        self.assertTrue(daemon.status())
        self.assertIn("keeps it out", daemon.log())

    def test_nor_does_the_locked_pipe_of_a_job_that_ends(self):
        self.need_io_uring()
        script = "trap 'exec >&- 2>&-' USR1; echo trapped; while :; do sleep .1; done"
        pid = self.end_afterwards(int(self.ask(ALICE, "spawn", "sh", "-c", script)))
        eventually(lambda: "trapped" in self.log())
        job, path = os.pidfd_open(pid), os.open(f"/proc/{pid}/fd/1", os.O_PATH)
        self.addCleanup(os.close, job)
        self.addCleanup(os.close, path)
        logger = re.findall(r"logger: pid (\d+)", self.daemon.log())[-1]
        signal.pidfd_send_signal(job, signal.SIGUSR1)
        eventually(lambda: os.readlink(f"/proc/self/fd/{path}") not in open_files(logger))
        pipe = self.enterContext(open(f"/proc/self/fd/{path}", "wb"))
        silent, other = map(self.enterContext, socket.socketpair())
        holder = threading.Thread(target=os.splice, args=(silent.fileno(), pipe.fileno(), 1))
        holder.start()
        self.addCleanup(holder.join)
        self.addCleanup(other.close)
        call = pathlib.Path(f"/proc/{holder.native_id}/syscall")
        eventually(lambda: call.read_text().split()[1:4]
                   == [hex(silent.fileno()), "0x0", hex(pipe.fileno())])
        signal.pidfd_send_signal(job, signal.SIGKILL)
        self.ask(ALICE, "wait", str(pid), status=128 + signal.SIGKILL)
        self.assertTrue(self.daemon.status())

    def test_one_packet_cannot_have_the_daemon_copy_gigabytes(self):
        header, body = wire.spilled(wire.spawn("missing", "f", "x" * (6 << 20)))
        client, allowed = self.connect(ALICE), 64 // 6 + 1
        client.send(header * 250, [self.enterContext(body).fileno()] * 250)
        self.assertEqual([client.receive().number for _ in range(250)],
                         [errno.ENOENT] * allowed + [errno.EDQUOT] * (250 - allowed))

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
