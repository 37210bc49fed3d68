#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Images from other releases: what can be skipped is, and the rest is refused."""
import signal
import sys

from fixture import PREFIX, PROGRAM, Case, install, probe, read, send_signal, wire
from zygotecase import HERE
from zygotetest import eventually, main

REAL = PREFIX + "/bin/real"
install(PROGRAM, REAL)


class Format(Case):
    def setUp(self):
        self.boot(probe("p", "android-socket = p.sock"))
        self.zygote("wait", self.zygote("spawn", "p").stdout.strip())
        self.spawn("--entry", "wait_for_ever", "p")
        self.client = self.connect()
        self.client.send(wire.spawn("p", "wait_for_ever"))
        self.job = self.end_afterwards(self.client.receive().number)
        eventually(lambda: self.template("p")["embryos"])

    def tearDown(self):
        self.assertEqual(self.warm("p", "a"), "p\0a\0")
        send_signal(self.job, signal.SIGTERM)
        self.assertEqual(self.client.receive()[:2], (wire.EXITED, self.job))

    def rewrite(self, change, argument=""):
        self.replace(f"#!{sys.executable} -IB\nimport sys\nsys.path.append({HERE!r})\n"
                     f"import rewrite\nrewrite.main{change, REAL, argument!r}\n".encode())

    def test_unknown_fields_are_skipped(self):
        self.rewrite("fields")
        self.zygote("reload", "--daemon")
        self.assertEqual(self.client.status()["reexecs"], 1)

    def test_what_would_be_lost_is_refused(self):
        for change, cause in (("version", "the saved state has format 1000"),
                              ("descriptor", "descriptors, and zygoted"),
                              ("key", "template 'p' has the unknown key 'pool-new'"),
                              ("cut", "the saved state is damaged")):
            with self.subTest(change):
                self.rewrite(change)
                self.fails(125, cause, "reload", "--daemon")

    def test_no_field_has_lost_its_name(self):
        """A release that reads a name that its predecessor did not write gets a default."""
        self.rewrite("list", self.daemon.path("names"))
        self.zygote("reload", "--daemon")
        rows = [line.split() for line in read(HERE + "/names.txt").splitlines() if line[0] != "#"]
        known = {row[0] + name for row in rows for name in row[1:]}
        self.assertGreater(len(known), 100)
        self.assertEqual(known - set(read(self.daemon.path("names")).split()), set())


main()
