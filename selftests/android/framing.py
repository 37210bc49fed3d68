#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""How requests are cut from the stream, and what becomes of bytes that are none."""
import fcntl
import os
import random
import signal
import socket
import termios

from client import encode
from fixture import Case, read_to_end
from zygotetest import IN_GUEST, SEED, eventually, main


class Framing(Case):
    def deliver(self, piece, fds=()):
        """Send it, and wait until the daemon has read it."""
        self.client.send(piece, fds)
        eventually(lambda: not any(fcntl.ioctl(self.client.socket, termios.TIOCOUTQ, bytes(4))))

    def check_closes(self, cause, data, fds=()):
        client = self.connect()
        client.send(data, fds)
        self.assertTrue(client.is_closed(), data)
        self.check_logged(cause)

    def starts(self):
        self.assertEqual(self.client.command("--preload-default"), 1)
        counts = self.template("lib")
        return counts["warm_starts"] + counts["cold_starts"]

    def pipe(self):
        reader, writer = os.pipe()
        self.addCleanup(os.close, reader)
        return reader, writer

    def test_connection_carries_many_requests(self):
        for i in range(20):
            self.assertEqual(self.output("zygote_main", str(i)), f"lib\0{i}\0")
            self.check_refused("names no class", "--runtime-args")
            self.assertEqual(self.client.command("--boot-completed"), 0)

    def test_request_may_come_byte_by_byte(self):
        reader, writer = self.pipe()
        for i, byte in enumerate(encode("zygote_main", "", "é b")):
            self.deliver(bytes([byte]), [writer] * 3 if i == 4 else ())
        os.close(writer)
        self.assertGreater(self.client.read_pid()[0], 0)
        self.assertEqual(read_to_end(reader), "lib\0\0é b\0")

    def test_request_may_be_split_anywhere(self):
        data = encode("--boot-completed")
        for cut in range(1, len(data)):
            self.deliver(data[:cut])
            self.deliver(data[cut:])
            self.assertEqual(self.client.read_number(), 0)

    def test_half_a_request_holds_up_nobody(self):
        self.deliver(b"2\nzygote_main\n")
        self.assertEqual(self.output("zygote_main", client=self.connect()), "lib\0")

    def test_answer_comes_after_the_client_has_shut_its_side(self):
        self.client.send(encode("exit_with", "0"))
        self.client.socket.shutdown(socket.SHUT_WR)
        self.assertGreater(self.client.read_pid()[0], 0)
        self.assertTrue(self.client.is_closed())

    def test_request_cut_short_leaves_no_descriptor(self):
        reader, writer = self.pipe()
        self.deliver(b"2\nzygote_main\n", [writer] * 3)
        os.close(writer)
        self.client.socket.close()
        self.assertEqual(read_to_end(reader), "")
        self.check_logged("cut short")

    def test_bad_count_closes_that_connection_only(self):
        for count in b"0", b"-1", b"", b"x", b"1x", b" 1", b"1\r", b"16384", b"9" * 30:
            self.check_closes("expected a count", count + b"\npark\n")
        self.assertEqual(self.output("zygote_main"), "lib\0")

    def test_nul_closes_the_connection(self):
        self.check_closes("NUL", b"1\npark\0--setuid=0\n")

    def test_trailing_bytes_spawn_nothing(self):
        self.output("zygote_main")
        before, request = self.starts(), encode("exit_with", "0")
        for extra in b"\n", b"x", request:
            self.check_closes("bytes follow", request + extra)
        self.assertEqual(self.starts(), before)

    def test_trailing_bytes_behind_descriptors_spawn_nothing(self):
        self.output("zygote_main")
        before = self.starts()
        self.daemon.process.send_signal(signal.SIGSTOP)
        try:
            os.waitid(os.P_PID, self.daemon.process.pid, os.WSTOPPED)
            client = self.connect()
            client.send(encode("exit_with", "0"), [2] * 3)
            client.send(b"x")
        finally:
            self.daemon.process.send_signal(signal.SIGCONT)
        self.assertTrue(client.is_closed())
        self.assertEqual(self.starts(), before)

    def test_client_refuses_a_line_feed(self):
        with self.assertRaises(ValueError):
            self.client.spawn("--nice-name=a\n1", "park")

    def test_most_arguments(self):
        self.assertEqual(self.output("zygote_main", *[""] * 16382), "lib" + "\0" * 16383)
        self.check_closes("expected a count", encode("zygote_main", *[""] * 16383))

    def test_most_bytes(self):
        filler = "x" * (32767 - len(encode("zygote_main", "")))
        self.assertEqual(self.output("zygote_main", filler), f"lib\0{filler}\0")
        self.check_closes("over 32767 bytes", encode("zygote_main", filler + "x"))

    def test_descriptors_are_three_or_none(self):
        for count in 1, 2, 4, 200:
            reader, writer = self.pipe()
            self.check_refused(f"or none, not {count}", "zygote_main", fds=[writer] * count)
            os.close(writer)
            self.assertEqual(read_to_end(reader), "")

    def test_damaged_options_get_an_answer_and_leak_nothing(self):
        def descriptors():
            return len(os.listdir(f"/proc/{self.daemon.process.pid}/fd"))

        chance = random.Random(SEED)
        names = ("setuid", "setgid", "setgroups", "capabilities", "rlimit", "package-name",
                 "runtime-flags", "instruction-set", "target-sdk-version", "app-data-dir")
        self.output("zygote_main")
        before = descriptors()
        for _ in range(100 if IN_GUEST else 1000):
            args = [f"--{chance.choice(names)}=" + "".join(chance.choices("0129,-x% ", k=size))
                    for size in chance.choices(range(6), k=chance.randint(1, 3))]
            self.assertEqual(self.client.spawn(*args, fds=[2] * 3), (-1, 0))
        eventually(lambda: descriptors() <= before + 20, "the descriptors to be closed")


main()
