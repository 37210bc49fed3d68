#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""The same, as a real systemd-journald stores it."""
import json
import os
import socket
import subprocess
import unittest
import uuid

from fixture import Case, as_journal, hide_run
from zygotetest import IN_GUEST, eventually, main

STREAMS = "/run/systemd/journal/stdout"
# Identifier, unit, priority, level prefixes; no forwarding to syslog, kmsg or the console.
STREAM_HEADER = b"zygoted\n\n6\n1\n0\n0\n0\n"


def write(path, text):
    os.makedirs(os.path.dirname(path), exist_ok=True)
    with open(path, "w") as file:
        file.write(text)


def query(*matches):
    result = subprocess.run(["journalctl", "--directory=/run/log/journal", "--output=json",
                             *matches], capture_output=True)
    return [json.loads(line) for line in result.stdout.splitlines()]


@unittest.skipUnless(IN_GUEST and hide_run(), "journald wants a machine to itself")
class Journald(Case):
    def setUp(self):
        write("/etc/machine-id", uuid.uuid4().hex + "\n")
        write("/run/systemd/journald.conf.d/test.conf",
              "[Journal]\nStorage=volatile\nReadKMsg=no\nAudit=no\n")
        journald = self.enterContext(subprocess.Popen("/lib/systemd/systemd-journald",
                                                      stderr=subprocess.DEVNULL))
        self.addCleanup(journald.kill)
        stream = self.enterContext(socket.socket(socket.AF_UNIX))
        eventually(lambda: stream.connect_ex(STREAMS) == 0, "journald")
        stream.sendall(STREAM_HEADER)
        self.use(output=stream, env=as_journal(stream))

    def test_lines_and_crashes_can_be_queried(self):
        pid = self.finish("echo hi; printf '<4>low'; kill -SEGV $$", "--tag", "web",
                          status=128 + 11)
        self.daemon.zygote("run", "--tag", "attached", "sh", "-c", "kill -ABRT $$")
        eventually(lambda: len(query("PRIORITY=3", "SYSLOG_IDENTIFIER=zygoted")) == 2, "crashes")
        self.assertEqual(
            [(entry["SYSLOG_IDENTIFIER"], entry.get("SYSLOG_PID"), entry["PRIORITY"],
              entry["MESSAGE"][:7]) for entry in query(f"ZYGOTE_PID={pid}")],
            [("web", str(pid), "6", "hi"), ("web", str(pid), "4", "low"),
             ("zygoted", None, "3", "job web")])


main()
