#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""How many templates there may be, what a user's may ask for, and the limits of a preload."""
import errno
import os
import resource

from fixture import KIB, MIB, Case
import wire
from zygoteload import ALICE, BOB
from zygotetest import EVERYONE, main, needs_root

LAZY = "program", "true", "lazy", "yes"


def strings(*items):
    return "".join(item + "\0" for item in items).encode()


class Starts(Case):
    config = EVERYONE + "start = *\nmax-templates = unlimited\n"

    def tearDown(self):
        root = self.connect()
        for template in self.daemon.status()["templates"]:
            root.ask(wire.frame(wire.STOP, strings(template["name"])))

    def start(self, client, name, *keys, env=()):
        header, body = wire.spilled(wire.frame(wire.START, strings(name, *LAZY, *keys, "", *env)))
        directory = os.open("/", os.O_PATH)
        with body:
            client.send(header[:8] + b"\2" + header[9:], [directory, body.fileno()])
        os.close(directory)
        return client.receive()

    def check_starts(self, *args, **options):
        reply = self.start(*args, **options)
        self.assertEqual(reply.type, wire.DONE, reply)

    def test_templates_of_a_daemon(self):
        root = self.connect()
        for number in range(256):
            self.check_starts(root, f"t{number}")
        self.check_failed(self.start(root, "last"), errno.ENOSPC, "there are 256 templates")
        self.zygote("stop", "t0")
        self.check_starts(root, "last")

    @needs_root
    def test_templates_of_all_users(self):
        for uid in range(62000, 62004):
            client = self.connect(uid)
            for number in range(32):
                self.check_starts(client, f"t{number}")
        bob = self.connect(BOB)
        self.check_failed(self.start(bob, "last"), errno.EDQUOT, "users have 128 templates")
        self.check_starts(self.connect(), "roots")
        self.zygote("stop", "t0@62000")
        self.check_starts(bob, "last")

    @needs_root
    def test_burst_of_a_users_starts(self):
        client = self.connect(62010)
        self.check_starts(client, "t")
        client.send(wire.frame(wire.RELOAD, strings("t")) * 300)
        replies = client.outcomes(300)
        self.assertEqual({reply.type for reply in replies[:63]}, {wire.DONE})
        refusals = [reply for reply in replies if reply.type == wire.FAILED]
        self.assertGreater(len(refusals), 150)
        self.check_failed(refusals[0], errno.EDQUOT, "64 starts and reloads at once")

    def check_users_edge(self, most, past, number, message):
        """Each is keys and an environment. Root has no such limit."""
        alice = self.connect(ALICE)
        self.check_failed(self.start(alice, "t", *past[0], env=past[1]), number, message)
        self.check_starts(alice, "t", *most[0], env=most[1])
        self.check_starts(self.connect(), "t", *past[0], env=past[1])

    @needs_root
    def test_strings_of_a_users_start(self):
        env = [f"V{number}=" for number in range(1024 - len(LAZY))]
        self.check_users_edge(((), env[1:]), ((), env), errno.E2BIG, "1024 strings")

    @needs_root
    def test_bytes_of_a_users_start(self):
        most = "V=".ljust(256 * KIB - len(strings(*LAZY, "", "")), "x")
        self.check_users_edge(((), [most]), ((), [most + "x"]), errno.E2BIG, "256 KiB")

    @needs_root
    def test_pool_of_a_users_template(self):
        self.check_users_edge((("pool", "64"), ()), (("pool-max", "65"), ()), errno.EDQUOT,
                              "a pool of at most 64")

    @needs_root
    def test_age_of_a_users_template(self):
        self.check_users_edge((("max-age", "1s"), ()), (("max-age", "999ms"), ()), errno.EDQUOT,
                              "a max-age of at least 1s")


class Preloads(Case):
    config = ""

    def start(self, key, text, status=0):
        self.daemon.zygote("stop", "py")
        return self.zygote("start", "py", "--python=/usr/bin/python3", "--pool=0",
                           f"--set={key}={self.write('file', text)}", status=status).stderr

    def test_size_of_a_list_and_of_a_script(self):
        for key in "preload-list", "prepare":
            self.start(key, "#" * MIB)
            self.assertIn("is larger than 1 MiB", self.start(key, "#" * (MIB + 1), 125))
        with open(self.daemon.path("file"), "w") as file:
            file.truncate(1 << 40)
        self.fails(125, "is larger than 1 MiB", "start", "py", "--python=/usr/bin/python3",
                   "--set=prepare=file")

    def test_descriptors_left_open(self):
        script = "import os\nfor _ in range({}): os.open('/dev/null', os.O_RDONLY)".format
        self.start("prepare", script(249))
        self.assertIn("descriptors open", self.start("prepare", script(250), 125))

    def test_shared_memory(self):
        script = "import mmap, sys\nsys.kept = mmap.mmap(-1, {})".format
        with self.limited(resource.RLIMIT_AS, resource.RLIM_INFINITY):
            self.start("prepare", script(256 * MIB))
            self.warm("py", "-c", "")
            self.start("prepare", script(256 * MIB + 4096))
            self.cold("the preload has more than 256 MiB of writable shared", "py", "-c", "")


main()
