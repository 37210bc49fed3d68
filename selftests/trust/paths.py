#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Each path of a request leads root through a closed directory, and not a user."""
import json
import os
import shutil
import struct
import subprocess

from fixture import ALICE, JOBS, POLICY, PYTHON, RUNTIMES, Case, as_user, put, zygotetest

DENIED = "Permission denied"
ANDROID_CLIENT = """
import socket, sys
client = socket.socket(socket.AF_UNIX)
client.connect(sys.argv[1])
client.sendall(f"2\\n--app-data-dir={sys.argv[2]}\\nzygote_main\\n".encode())
sys.stdout.buffer.write(client.recv(4, socket.MSG_WAITALL))
"""


class Paths(Case):
    config = POLICY + f"""
        [template plain]
        {RUNTIMES[0]}
        android-socket = android
        [template boxed]
        {RUNTIMES[0]}
        read = /
    """

    def setUp(self):
        self.hidden = self.behind_a_closed_door()

    def check(self, *args, **options):
        self.zygote(*args, **options)
        result = self.daemon.zygote(*args, text=True, cwd="/", **options, **as_user(ALICE))
        self.assertNotEqual(result.returncode, 0)
        self.assertIn(DENIED, result.stderr + result.stdout)

    def test_options(self):
        for option, name in ("chdir", "plain"), ("workdir", "plain"), ("workdir", "boxed"), \
                ("read", "boxed"), ("write", "boxed"):
            with self.subTest(option):
                self.check("run", f"--{option}", self.hidden, name)

    def test_workdir_is_no_way_to_the_daemons_descriptors(self):
        self.check("run", "--workdir", f"/proc/{self.daemon.process.pid}/cwd", "plain")

    def test_batch(self):
        file = put(self.hidden + "/file", mode=0o666)
        for key, path in ("stdin", file), ("stdout", file), ("stderr", file), ("cwd", self.hidden):
            with self.subTest(key):
                self.check("batch", input=json.dumps({"template": "plain", key: path}))

    def test_wrapper_is_opened_by_the_job(self):
        wrapper = shutil.copy("/usr/bin/env", self.hidden)
        self.zygote("run", "--wrap", wrapper, "plain")
        self.fails(126, DENIED, "run", "--user", str(ALICE), "--wrap", wrapper, "plain")

    def test_android(self):
        def pid(directory, **options):
            return struct.unpack(">i", subprocess.check_output(
                [PYTHON, "-c", ANDROID_CLIENT, self.daemon.path("android"), directory],
                **options))[0]

        self.assertGreater(pid(self.hidden), 0)
        self.assertGreater(pid("/", **as_user(ALICE)), 0)
        self.assertEqual(pid(self.hidden, **as_user(ALICE)), -1)

    def test_start(self):
        library, program = (shutil.copy(f"{JOBS}/{name}", self.hidden)
                            for name in ("witness.so", "witness"))
        script = put(self.hidden + "/empty.py")
        for settings in (
                [f"library={library}"], [f"program={program}"],
                *([f"python={PYTHON}", f"{key}={script}"] for key in ("prepare", "preload-list")),
                *([RUNTIMES[0], f"{key}={self.hidden}"]
                  for key in ("directory", "watch", "read", "bind"))):
            with self.subTest(settings):
                self.start(*settings)
                self.refused(DENIED, *settings, **as_user(ALICE))

    def test_start_makes_no_socket_for_a_user(self):
        path = self.make() + "/socket"
        self.refused("may set 'android-socket'", RUNTIMES[0], f"android-socket={path}",
                     **as_user(ALICE))
        self.assertFalse(os.path.exists(path))
        self.start(RUNTIMES[0], f"android-socket={path}")
        self.assertTrue(os.path.exists(path))

    def test_start_tells_a_user_nothing_of_a_hidden_files_abi(self):
        header = b"\x7fELF\x02" + bytes(13) + struct.pack("<H", 22)
        with open(self.hidden + "/code", "wb") as file:
            file.write(header.ljust(64, b"\0"))
        self.refused("its code is for s390x", f"library={file.name}")
        self.refused(DENIED, f"library={file.name}", **as_user(ALICE))


zygotetest.main()
