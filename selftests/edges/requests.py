#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""The limits of one request, and what a large environment costs the daemon."""
import ctypes
import errno
import json
import os
import resource
import signal
import socket
import struct
import sys
from unittest import mock

from fixture import KIB, MIB, Case, children_of, library
import wire
from zygotecase import process_status
from zygoteload import EXIT, activity, await_rest
from zygotetest import EVERYONE, PATIENCE, PREFIX, eventually, main

sys.path.insert(0, PREFIX + "/lib/python")
import zygote

OWN = [f"OWN{number}=template" for number in range(4096)]


class Requests(Case):
    config = (library("lib") + library("one", "env = " + OWN[0], "lazy = yes") +
              library("many", *("env = " + pair for pair in OWN), "lazy = yes") +
              "[template py]\npython = /usr/bin/python3\nlazy = yes\npool = 0\n" + EVERYONE)

    def ask_large(self, client, request):
        header, body = wire.spilled(request)
        with body:
            client.send(header, [body.fileno()])
        return client.receive()

    def of_size(self, size, template="lib"):
        """A request whose spec has `size` bytes."""
        empty = len(wire.spawn(template, "exit_with", "0", "xxxxx")) - wire.HEADER.size - 88
        return wire.spawn(template, "exit_with", "0", "x" * (5 + size - empty))

    def test_size_of_a_spec(self):
        """The daemon adds the caller's groups, and the like."""
        client = self.connect()
        self.assertEqual(self.ask_large(client, self.of_size(7 * MIB - KIB)).type, wire.STARTED)
        self.assertEqual(client.receive().type, wire.EXITED)
        self.check_failed(self.ask_large(client, self.of_size(7 * MIB, "one")), errno.E2BIG,
                          "over 7 MiB")
        self.check_failed(self.ask_large(client, self.of_size(7 * MIB + 8)), errno.E2BIG, "")

    def test_size_of_a_frame(self):
        client = self.connect()
        self.check_failed(self.ask_large(client, wire.frame(wire.STOP, b"x".ljust(8 * MIB, b"\0"))),
                          errno.ENOENT, "no template 'x'")
        for size in 8 * MIB + 1, 2 ** 32 - 1:
            self.check_failed(self.connect().ask(wire.HEADER.pack(size, 1, 0, wire.STOP, 0, 0, 1)),
                              errno.EMSGSIZE, "malformed")

    def test_size_of_a_packet(self):
        client = self.connect()
        for over, number in (0, errno.ENOENT), (8, errno.EMSGSIZE):
            body = b"x".ljust(64 * KIB - wire.HEADER.size + over, b"\0")
            self.check_failed(client.ask(wire.frame(wire.STOP, body)), number, "")
        self.assertIsNone(client.receive())

    def check_option(self, option, most, past, status, message):
        self.zygote("run", f"--{option}={most}", "lib")
        self.fails(status, message, "run", f"--{option}={past}", "lib")

    def test_words_of_a_wrapper(self):
        self.check_option("wrap", "true" + " x" * 4094, "true" + " x" * 4095, 125, "4095 words")

    def test_terms_together(self):
        most = 64 * KIB - len("tag=\0")
        self.check_option("tag", "x" * most, "x" * (most + 1), 125, "64 KiB")

    def test_tag(self):
        for tag in "x" * 62 + "y", "x" * 62 + "yz":
            pid = self.zygote("spawn", "--tag", tag, "--entry=wait_for_ever", "lib").stdout.strip()
            self.addCleanup(self.zygote, "kill", pid)
            self.assertRegex(self.zygote("ps", "--json").stdout, f'{pid},[^}}]*"{tag[:63]}"')

    def test_number_of_the_terminal(self):
        lib = ctypes.CDLL(PREFIX + "/lib/libzygote.so.0")
        command, client, job = (ctypes.c_void_p() for _ in range(3))
        master, terminal = (self.enterContext(open(fd)).fileno() for fd in os.openpty())
        self.assertEqual(lib.zygote_command_new(b"lib", ctypes.byref(command)), 0)
        self.addCleanup(lib.zygote_command_free, command)
        self.assertEqual(lib.zygote_command_set(command, b"entry", b"wait_for_ever"), 0)
        for number, result in (4095, 0), (4096, -errno.EINVAL):
            self.assertEqual(lib.zygote_command_set_fd(command, number, terminal), 0)
            self.assertEqual(lib.zygote_command_set_terminal(command, number), result)
        path = self.daemon.socket.encode()
        self.assertEqual(lib.zygote_connect(path, 0, ctypes.byref(client)), 0)
        self.addCleanup(lib.zygote_disconnect, client)
        self.assertEqual(lib.zygote_spawn(client, command, 0, ctypes.byref(job)), 0)
        self.addCleanup(lib.zygote_job_free, job)
        eventually(lambda: os.tcgetpgrp(master) == lib.zygote_job_pid(job), "the job's terminal")

    def test_message_of_the_library(self):
        """With its NUL. The daemon's part is played here, to choose the length."""
        path = self.daemon.path("other")
        server = self.enterContext(socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET))
        server.settimeout(PATIENCE)
        server.bind(path)
        server.listen()
        self.enterContext(mock.patch.dict(self.daemon.env, ZYGOTE_SOCKET=path))
        for size in 2047, 2048, 60000:
            text = ("x" * 2046).ljust(size, "y")
            process = self.begin("stop", "lib")
            with server.accept()[0] as peer:
                *_, request_id = wire.HEADER.unpack_from(peer.recv(KIB))
                body = struct.pack("IIIi", 16, 1, 0, errno.EIO) + text.encode() + b"\0"
                peer.send(wire.HEADER.pack(len(body), 1, 0, wire.FAILED, 0, 0, request_id) +
                          wire.padded(body))
                self.assertEqual(process.communicate(timeout=PATIENCE)[1],
                                 f"zygote: {text[:2047]}\n")

    def test_label(self):
        """The longest gets as far as the system's opinion of it."""
        for size in 1024, 1025:
            result = self.daemon.zygote("run", "--label", "x" * size, "lib", text=True)
            self.assertEqual("at most 1024 bytes" in result.stderr, size > 1024, result.stderr)

    def test_cpus(self):
        own = min(os.sched_getaffinity(0))
        self.check_option("affinity", f"{own},8191", f"{own},8192", 125, "CPUs below 8192")

    def test_groups(self):
        """`spawn:fields` runs a job with the most."""
        line = json.dumps({"template": "lib", "groups": ",".join(map(str, range(65537)))})
        self.assertIn("at most 65536 groups", self.zygote("batch", input=line, status=1).stdout)

    def test_name_of_a_template(self):
        self.fails(127, "no template", "run", "x" * 63)
        self.fails(127, "over 63 bytes", "run", "x" * 64)

    def test_result_of_a_call(self):
        with zygote.Executor("py", socket=self.daemon.socket, max_result_size=MIB) as pool:
            fits, over = pool.submit(bytes, MIB - 100), pool.submit(bytes, MIB)
            endless = pool.submit(exec, "import os\nwhile os.write(3, bytes(9999)): pass")
            self.assertEqual(len(fits.result()), MIB - 100)
            for future in over, endless:
                self.assertIsInstance(future.exception(), zygote.CallPicklingError)
                self.assertIn("over 1048576 bytes (max_result_size)", str(future.exception()))

    def check_running_calls(self, most, **options):
        """Each call waits for a lock that this holds."""
        with open(self.daemon.path("lock"), "w") as lock, \
                zygote.Executor("py", socket=self.daemon.socket, **options) as pool:
            os.lockf(lock.fileno(), os.F_LOCK, 0)
            try:
                call = f"import os; os.lockf(os.open({lock.name!r}, os.O_RDWR), os.F_LOCK, 0)"
                futures = [pool.submit(exec, call) for _ in range(most + 2)]
                eventually(futures[most - 1].running, "the calls to be sent")
                eventually(lambda: self.daemon.status()["jobs"] >= most, "the calls to run")
                await_rest(self.pid)
                self.assertEqual([each.running() for each in futures], [True] * most + [False] * 2)
            finally:
                os.lockf(lock.fileno(), os.F_ULOCK, 0)
        self.assertEqual([each.result() for each in futures], [None] * (most + 2))

    def test_running_calls_of_an_executor(self):
        self.check_running_calls(3, max_workers=3)
        with self.limited(resource.RLIMIT_NOFILE, 96, os.getpid()):
            self.check_running_calls(48, max_workers=100)

    def test_job_gets_the_variables_that_it_does_not_set(self):
        output = self.zygote("run", "--clear-env", "--env=OWN7=job", "--env=OWN=", "--env=OWN70x=",
                             "--entry=print_environment", "many").stdout
        self.assertEqual(output.split("\0"),
                         ["OWN7=job", "OWN=", "OWN70x=", *OWN[:7], *OWN[8:], ""])

    def test_many_keys_do_not_multiply_the_cost_of_a_large_environment(self):
        """A search of the environment for each key would take 4,096 times as long."""
        def ticks_for(template):
            self.check_runs(client, wire.spawn(template, "exit_with", "0"))
            request = wire.spawn(template, "exit_with", "0",
                                 env=[f"JOB{number:04x}=" for number in range(300000)])
            before = activity(self.pid)[2]
            self.assertEqual(self.ask_large(client, request).type, wire.STARTED)
            self.assertEqual(client.receive().type, wire.EXITED)
            return activity(self.pid)[2] - before

        client = self.connect()
        self.assertLess(ticks_for("many"), 50 * (ticks_for("one") + 2))


class Attempts(Case):
    config = library("lib").replace("= 1", "= 4")

    def lose_embryos(self, count):
        """The reply to a request whose first embryos die. It takes the oldest each time."""
        self.settle(embryos=4)
        template = self.ready("lib")
        embryos = [pid for pid in children_of(self.pid)
                   if pid != template and process_status(pid)["State"][0] != "Z"]
        self.assertEqual(len(embryos), 4)
        for pid in embryos[:count]:
            os.kill(pid, signal.SIGSTOP)
            eventually(lambda: process_status(pid)["State"][0] == "T", "the embryo to stop")
        client = self.connect()
        client.send(EXIT)
        for pid in embryos[:count]:
            await_rest(self.pid, seconds=0.02)
            os.kill(pid, signal.SIGKILL)
            eventually(lambda: pid not in children_of(self.pid), "the embryo's end")
        return client.receive()

    def test_fourth_runs(self):
        self.assertEqual(self.lose_embryos(3).type, wire.STARTED)
        eventually(lambda: self.daemon.status()["jobs"] == 0, "the job's end")

    def test_there_is_no_fifth(self):
        self.check_failed(self.lose_embryos(4), errno.ESRCH, "")


main()
