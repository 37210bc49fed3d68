#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Limits that take long to reach, and need the module or a file system that never answers."""
import ctypes
import os
import time
import unittest

from fixture import MIB, Case, library, stopped
import wire
from zygoteload import android_spawn
from zygotetest import IN_GUEST, PATIENCE, eventually, main

MNT_DETACH = 2
RELOAD = wire.frame(wire.RELOAD, b"\0")


@unittest.skipUnless(IN_GUEST, "needs a guest")
class Guest(Case):
    config = library("lib", "android-socket = lib.sock", "lazy = yes")

    def mount_silent(self):
        libc, path = ctypes.CDLL(None, use_errno=True), self.daemon.path("silent")
        os.mkdir(path)
        device = self.enterContext(open("/dev/fuse", "r+b", 0))
        options = b"fd=%d,rootmode=40000,user_id=0,group_id=0" % device.fileno()
        self.assertEqual(libc.mount(b"silent", path.encode(), b"fuse", 0, options), 0,
                         os.strerror(ctypes.get_errno()))
        self.addCleanup(libc.umount2, path.encode(), MNT_DETACH)
        return path

    def test_opening_a_data_directory(self):
        path, client = self.mount_silent(), self.connect(android=True)
        client.socket.settimeout(3 * PATIENCE)
        began = time.monotonic()
        self.assertEqual(android_spawn(client, f"--app-data-dir={path}/a", "exit_with", "0"), -1)
        self.assertGreaterEqual(time.monotonic() - began, 30)
        self.assertRegex(self.daemon.log(), "--app-data-dir.*timed out")
        self.assertGreater(android_spawn(client, "exit_with", "0"), 0)

    def test_what_the_system_server_leaves_unread(self):
        """Each reload sends it the patterns. They are few enough not to travel in a file."""
        patterns, size = "".join(f"services = {n:x<118}\n" for n in range(500)), 500 * 120
        self.write("zygote.conf", f"{self.config}[policy p]\npeer-user = 62000\n{patterns}")
        self.zygote("service", "list")
        server, client, count = self.daemon.status()["system_server"], self.connect(), 0
        with stopped(server):
            while "killing the system server: it does not read" not in self.daemon.log():
                self.assertLess(count, 1000)
                self.assertEqual(client.ask(RELOAD).type, wire.DONE)
                count += 1
        # Its socket takes some more.
        self.assertAlmostEqual(count * size, 16 * MIB, delta=MIB // 2)
        eventually(lambda: self.daemon.status()["system_server"] not in (server, 0, None))
        self.zygote("service", "list")


main()
