#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Limits of the channel's library and of the registry. `transaction` has the module's."""
import errno
import os
import sys

from fixture import Case
from zygotetest import PREFIX, main

sys.path.insert(0, PREFIX + "/lib/python")
from zygote import channel

WAIT = 3  # REGISTRY_WAIT


class Channel(Case):
    config = ""

    @classmethod
    def setUpClass(cls):
        super().setUpClass()
        os.environ["ZYGOTE_SOCKET"] = cls.daemon.socket

    def check_fails(self, number, message, function, *args):
        with self.assertRaisesRegex(OSError, message) as caught:
            function(*args)
        self.assertEqual(caught.exception.errno, number)

    def test_names_of_a_user(self):
        handle = channel.new_object(lambda call: None)
        for number in range(1024):
            channel.registry.add(f"name{number}", handle)
        self.check_fails(errno.EDQUOT, "1024 names", channel.registry.add, "last", handle)

    def test_waits_of_a_user(self):
        registry = channel.registry.handle()
        waits = [registry.call_async(WAIT, "absent") for _ in range(1024)]
        self.check_fails(errno.EDQUOT, "waiting for 1024 names", registry.call, WAIT, "absent")
        self.assertEqual([wait for wait in waits if not wait.cancel()], [])
        self.check_fails(errno.ETIMEDOUT, "", channel.registry.wait, "absent", 0.1)

    def test_size_of_a_shared_buffer(self):
        self.assertEqual(len(channel.Buffer(16 << 30)), 16 << 30)
        self.check_fails(errno.EINVAL, "16 GiB", channel.Buffer, (16 << 30) + 1)


main()
