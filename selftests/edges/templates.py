#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""How many templates there may be, what a user's may ask for, and the limits of a preload."""
import errno
import os
import re
import resource
import signal

from fixture import KIB, MIB, PROBE, Case
import wire
from zygoteload import ALICE, BOB, EXIT
from zygotetest import EVERYONE, eventually, main, needs_root

LAZY = "program", "true", "lazy", "yes"

# As the module `any`, it makes up whichever of its submodules is asked for.
ANY = """import sys
__path__ = []
def find_spec(name, *_):
    return type(__spec__)(name, sys.modules["any"]) if name.startswith("any.") else None
def create_module(spec): pass
def exec_module(module): pass
sys.meta_path.append(sys.modules["any"])
"""
# Each mapping is a run of pages by itself, which an embryo takes whole or not at all.
MAPPER = """import mmap
def mapped(name, size, access):
    with open(name, "rb") as file:
        return [mmap.mmap(file.fileno(), size, access=access) for _ in range(40)]
written, read = mapped("written", 1 << 20, mmap.ACCESS_COPY), mapped("read", 0, mmap.ACCESS_READ)
def touch():
    for each in written:
        each[::4096] = bytes(256)
    for each in read:
        each[::4096]
"""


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

    def test_names_that_it_uses(self):
        """The interpreter uses a few itself."""
        script = "import os\nfor n in range({}): os.getenv(str(n).ljust(65535, 'x'))".format
        self.start("prepare", script(1016))
        self.assertIn("more than 64 MiB of names", self.start("prepare", script(1024), 125))

    def test_size_of_a_learned_list(self):
        def learn(size, status):
            sizes = [KIB] * 1023 + [size - 1023 * KIB - len("any\n")]
            self.write("job.py", f"import any\nfor n, size in enumerate({sizes}):\n"
                                 "    __import__(f'any.m{n}'.ljust(size - 1, 'x'))")
            self.daemon.zygote("stop", "py")
            return self.zygote("start", "py", "--python=/usr/bin/python3", "--pool=0", "--learn",
                               "job.py", status=status).stderr

        self.write("any.py", ANY)
        learn(MIB, 0)
        count = "import sys; print(sum(name.startswith('any.') for name in sys.modules))"
        self.assertEqual(self.warm("py", "-c", count), "1024\n")
        self.assertIn("the list of modules is over 1 MiB", learn(MIB + 1, 125))

    def test_pages_that_an_embryo_prefaults(self):
        """Jobs write 40 MiB and read 640. The interpreter's own pages count too."""
        def prefaulted_mib():
            maps = self.warm("py", "-c", "print(open('/proc/self/smaps').read())")
            return [sum(map(int, re.findall(rf"(?s)/{name}\n.*?{field}: *(\d+)", maps))) // KIB
                    for name, field in (("written", "Anonymous"), ("read", "Rss"))]

        self.write("mapper.py", MAPPER)
        self.write("warmup.py", "import mapper; mapper.touch()")
        self.write("written", "x" * MIB)
        self.write("read", "x" * 16 * MIB)
        self.daemon.zygote("stop", "py")
        with self.limited(resource.RLIMIT_AS, resource.RLIM_INFINITY):
            self.zygote("start", "py", "--python=/usr/bin/python3", "--pool=1", "--preload=mapper",
                        "--set=warmup=warmup.py")
        written, read = eventually(lambda: all(found := prefaulted_mib()) and found, "a prefault")
        self.assertIn(written, range(28, 33))
        self.assertIn(read, range(480, 513))
        self.warm("py", "warmup.py")


class Restarts(Case):
    config = ""

    def test_pause_doubles_up_to_a_minute_and_a_request_cuts_it(self):
        """No request would be answered within the client's patience if it sat out a minute."""
        def pauses():
            return [float(each) for each in re.findall(r"restarting in (.*)s", self.daemon.log())]

        needed = self.write("needed", "")
        self.zygote("start", "lib", "--library", PROBE, "--pool=0",
                    "--set=env=PROBE_NEEDS=" + needed)
        os.unlink(needed)
        os.kill(self.ready("lib"), signal.SIGKILL)
        eventually(lambda: self.template("lib")["state"] == "failed", "a failed preload")
        client = self.connect()
        for _ in range(12):
            self.check_failed(client.ask(EXIT), errno.ENOEXEC, "zygote_preload")
        self.assertEqual(pauses()[:13], [0, *(2 ** n / 10 for n in range(10)), 60, 60])
        self.write("needed", "")
        self.check_runs(client)


main()
