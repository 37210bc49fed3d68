#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Recorded requests to today's daemon, and recorded replies to today's library."""
import struct
import unittest

import conversation
import facts
from conversation import EXITED, HEADER, frames, packets, play_to_daemon, play_to_library
from zygotetest import Daemon, main

SCENARIOS = sorted(path.name for path in (facts.RECORDS / "wire").iterdir())


def setUpModule():
    global daemon
    daemon = unittest.enterModuleContext(Daemon(conversation.CONFIG))


def edited(scenario, kind, offset, value):
    """The record, with a number changed in the body of each frame of this kind."""
    record = facts.recorded(f"wire/{scenario}")
    for index, (direction, packet, descriptors) in enumerate(list(packets(record))):
        for frame in list(frames(packet)):
            if frame.type == kind:
                struct.pack_into("I", packet, frame.offset + HEADER.size + offset, value)
        record[index] = " ".join([direction, packet.hex(), *descriptors])
    return record


class Kept(unittest.TestCase):
    def test_daemon_serves_the_recorded_client(self):
        self.assertTrue(SCENARIOS)
        for scenario in SCENARIOS:
            with self.subTest(scenario):
                play_to_daemon(facts.recorded(f"wire/{scenario}"), daemon)

    def test_library_understands_the_recorded_daemon(self):
        self.assertTrue(SCENARIOS)
        for scenario in SCENARIOS:
            with self.subTest(scenario):
                play_to_library(facts.recorded(f"wire/{scenario}"), scenario)


class Noticed(unittest.TestCase):
    """An edited record stands for a product that has changed."""

    def test_request_that_is_refused_now(self):
        with self.assertRaisesRegex(AssertionError, r"got \('0x101'"):
            play_to_daemon(edited("options", 1, 4, 1 << 31), daemon)

    def test_request_that_means_something_else_now(self):
        record = [line.replace(b"A=b\0".hex(), b"A=c\0".hex())
                  for line in facts.recorded("wire/options")]
        with self.assertRaisesRegex(AssertionError, "the jobs wrote .*job c "):
            play_to_daemon(record, daemon)

    def test_reply_that_differs(self):
        record = edited("options", EXITED, 12, 4 << 8)
        with self.assertRaisesRegex(AssertionError, "got .*00030000.*, not .*00040000"):
            play_to_daemon(record, daemon)
        with self.assertRaisesRegex(AssertionError, "the client printed .*status 0x400"):
            play_to_library(record, "options")


main()
