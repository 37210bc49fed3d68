#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""zygote service, and what zygote status says of the bus."""
import json
import os

import fixture
import peer
import zygotetest
from zygote import channel
from zygotetest import Daemon, eventually

# As they are given and printed, as JSON has them, and as Python gets them.
VALUES = [
    ("bool:true", True, True),
    ("i32:-2147483648", -2**31, channel.I32(-2**31)),
    ("u32:4294967295", 2**32 - 1, channel.U32(2**32 - 1)),
    ("i64:-9223372036854775808", -2**63, -2**63),
    ("u64:18446744073709551615", 2**64 - 1, channel.U64(2**64 - 1)),
    ("double:0.1", 0.1, 0.1),
    ("double:0.30000000000000004", 0.1 + 0.2, 0.1 + 0.2),
    ("double:-2.0", -2.0, -2.0),
    ("double:1e+300", 1e300, 1e300),
    ("double:-inf", "-inf", float("-inf")),
    ("double:nan", "nan", float("nan")),
    ('string:é: "a/b"', 'é: "a/b"', 'é: "a/b"'),
    ("string:", "", ""),
    ("bytes:00ff", "00ff", b"\0\xff"),
    ("bytes:", "", b""),
]
TEXTS = [text for text, _, _ in VALUES]


class Service(fixture.PeerCase):
    def call(self, code, *args, **options):
        return self.zygote("service", "call", "peer", str(code), *args, **options)

    def test_list(self):
        self.assertIn([str(self.peer_pid), str(os.geteuid()), "peer"],
                      map(str.split, self.zygote("service", "list").stdout.splitlines()))
        self.assertIn({"name": "peer", "pid": self.peer_pid, "uid": os.geteuid()},
                      json.loads(self.zygote("service", "list", "--json").stdout)["services"])

    def test_ping(self):
        self.assertRegex(self.zygote("service", "ping", "peer").stdout, r"^peer answered in \d")
        answer = json.loads(self.zygote("service", "--json", "--wait", "ping", "peer").stdout)
        self.assertGreater(answer["round_trip_ns"], 0)

    def test_values_are_printed_as_they_are_given(self):
        self.assertEqual(self.call(peer.ECHO, *TEXTS).stdout.splitlines(), TEXTS)
        self.assertEqual(json.loads(self.call(peer.ECHO, "--json", *TEXTS).stdout),
                         [{"type": text.split(":")[0], "value": value}
                          for text, value, _ in VALUES])
        self.assertEqual(self.call(peer.ECHO, "--json").stdout, "[]\n")

    def test_python_gets_the_same_values_in_a_one_way_call(self):
        self.assertEqual(self.call(peer.NOTE, "--oneway", *TEXTS).stdout, "")
        self.assertEqual(repr(eventually(lambda: self.peer.call(peer.NOTES))),
                         repr((*(value for _, _, value in VALUES), True)))

    def test_text_stays_text(self):
        self.assertEqual(self.call(peer.ECHO, "string:a\nb\x1b\udcff").stdout,
                         "string:a\\x0ab\\x1b\\xff\n")
        self.assertEqual(json.loads(self.call(peer.ECHO, "--json", "string:a\n\udcff\t").stdout),
                         [{"type": "string", "value": "a\n\\xff\t"}])

    def test_attachments(self):
        self.assertEqual(self.call(peer.WRITE, "fd:1").stdout, "written\ni64:8\n")
        self.assertEqual(self.call(peer.PIPE).stdout, "fd:\n")
        self.assertEqual(self.call(peer.SHARE).stdout, "shared:616263\n")
        channel.registry.add("giver", channel.new_object(lambda call: (self.peer, call.code)))
        self.assertEqual(self.zygote("service", "call", "giver", "010").stdout, "handle:\ni64:10\n")
        given = self.zygote("service", "call", "--json", "giver", "0x10")
        self.assertEqual(json.loads(given.stdout),
                         [{"type": "handle", "value": None}, {"type": "i64", "value": 16}])
        self.zygote("service", "call", "giver", "1", "fd:1", status=126)

    def test_a_descriptor_that_was_not_given_is_not_sent(self):
        self.assertIn("'fd:3'", self.call(peer.ECHO, "fd:1", "fd:3", status=125).stderr)

    def test_a_bad_value_is_named(self):
        for text in ("1", "int:1", "handle:1", "bool:2", "i32:2147483648", "u32:-1", "i64:",
                     "u64:-1", "u64:18446744073709551616", "double:1e999", "bytes:0", "bytes:zz",
                     "fd:-1"):
            with self.subTest(text):
                self.assertIn(f"'{text}'", self.call(peer.ECHO, text, status=125).stderr)

    def test_a_bad_command_line(self):
        for args, cause in (([], "list, ping, call"), (["frob"], "'frob'"), (["ping"], "NAME"),
                            (["list", "x"], "no argument"), (["call", "peer", "x"], "'x'"),
                            (["call", "peer", "4294967296"], "'4294967296'"),
                            (["--timeout", "soon", "list"], "'soon'")):
            with self.subTest(args):
                self.assertIn(cause, self.zygote("service", *args, status=125).stderr)

    def test_exit_statuses(self):
        self.assertEqual(self.call(peer.RAISE, "string:os", status=1).stderr,
                         "zygote: no such thing\n")
        self.assertIn("ran out", self.call(peer.HOLD, "--timeout", "50ms", status=124).stderr)
        self.assertIn("nobody", self.zygote("service", "ping", "nobody", status=127).stderr)
        self.zygote("service", "ping", "--wait", "--timeout", "50ms", "nobody", status=124)
        fixture.start_peer("mortal")
        self.assertIn("dead", self.zygote("service", "call", "mortal", str(peer.EXIT),
                                          status=125).stderr)

    @zygotetest.needs_root
    def test_another_user_is_refused(self):
        channel.registry.add("user.1234.own", channel.new_object(print))
        for name, status in ("peer", 0), ("user.1234.own", 126):
            self.zygote("service", "ping", name, status=status, user=65534, group=65534)

    def test_status_shows_the_bus(self):
        status = self.daemon.status()
        self.assertEqual((status["bus"], status["bus_reason"]), (True, None))
        with open(f"/proc/{status['system_server']}/comm") as file:
            self.assertEqual(file.read(), "zygote-system\n")
        self.assertIn(f"bus: yes\nsystem server: pid {status['system_server']}\n",
                      self.zygote("status").stdout)

    def test_a_daemon_without_a_bus_says_so(self):
        with Daemon("[daemon]\nbus = none\n") as other:
            self.assertIn("bus = none",
                          self.zygote("service", "list", status=125, env=other.env).stderr)


zygotetest.main()
