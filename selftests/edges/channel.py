#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Limits of the channel's library and of the registry. `transaction` has the module's."""
import errno
import os
import re
import sys

from fixture import MIB, Case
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

    def test_default_receive_buffer(self):
        """A sender may fill half of it. The value's header takes 8 bytes."""
        handle = channel.new_object(lambda call: None)
        self.check_fails(errno.EMSGSIZE, "", handle.call, 1, bytes(4 * MIB - 7))
        self.check_fails(errno.EDQUOT, "", handle.call, 1, bytes(4 * MIB - 8))

    def test_least_recently_used_mapping_goes(self):
        """The buffers are told apart by their numbers of pages."""
        def mapped_after(*counts):
            for count in counts:
                handle.call(1, buffers[count].range(0, 1))
            with open("/proc/self/maps") as file:
                found = re.findall(r"^(\w+)-(\w+) r--s .*zygote-buffer", file.read(), re.M)
            return {(int(end, 16) - int(start, 16)) // 4096 for start, end in found}

        handle = channel.new_object(lambda call: len(call.values[0]))
        buffers = {count: self.enterContext(channel.Buffer(count * 4096)) for count in range(1, 66)}
        self.assertEqual(mapped_after(*range(1, 65)), set(range(1, 65)))
        self.assertEqual(mapped_after(1, 65), set(range(1, 66)) - {2})

    def test_size_of_a_shared_buffer(self):
        self.assertEqual(len(channel.Buffer(16 << 30)), 16 << 30)
        self.check_fails(errno.EINVAL, "16 GiB", channel.Buffer, (16 << 30) + 1)


main()
