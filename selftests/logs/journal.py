#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""What is sent to the journal's socket, which here is the test's own."""
import os
import socket
import unittest

from fixture import Case, as_journal, hide_run
from zygotetest import PATIENCE, main

ADDRESS = "/run/systemd/journal/socket"


@unittest.skipUnless(hide_run(), "needs a mount namespace")
class Journal(Case):
    def setUp(self):
        self.reader, self.writer = map(self.enterContext, socket.socketpair())
        self.reader.settimeout(PATIENCE)

    def listen(self):
        self.journal = self.enterContext(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
        self.journal.settimeout(PATIENCE)
        self.journal.bind(ADDRESS)
        self.addCleanup(os.unlink, ADDRESS)

    def entry(self):
        fields = [line.split("=", 1) for line in self.journal.recv(9999).decode().splitlines()]
        self.assertEqual(len(fields), len(dict(fields)))
        return dict(fields)

    def await_stream(self, start):
        self.assertTrue(any(line.startswith(start) for line in self.reader.makefile()))

    def test_lines_and_crashes_have_fields(self):
        self.listen()
        self.use(output=self.writer, env=as_journal(self.writer))
        pid = self.finish("echo PRIORITY=0; echo '<4>low'; echo '<0>all'; kill -SEGV $$",
                          "--tag", "a\nB=c", status=128 + 11)
        name = "a\\x0aB=c"
        job = dict(ZYGOTE_JOB=name, ZYGOTE_PID=str(pid), ZYGOTE_TEMPLATE="sh")
        for message, priority in ("PRIORITY=0", "6"), ("low", "4"), ("all", "2"):
            self.assertEqual(self.entry(), dict(job, MESSAGE=message, PRIORITY=priority,
                                                SYSLOG_IDENTIFIER=name, SYSLOG_PID=str(pid)))
        self.assertEqual(self.entry(), dict(
            job, PRIORITY="3", SYSLOG_IDENTIFIER="zygoted", MESSAGE=f"job {name}[{pid}] of "
            "template 'sh' crashed: SIGSEGV (signal 11), no core dumped"))
        self.daemon.zygote("run", "sh", "-c", "kill -SEGV $$")
        self.await_stream("<3>zygoted: job sh[")

    def test_stuck_journal_stalls_no_job(self):
        self.listen()
        self.use(output=self.writer, env=as_journal(self.writer))
        self.finish("seq 1000; seq 100000")
        self.assertEqual([self.entry()["MESSAGE"] for _ in range(1000)],
                         [str(n + 1) for n in range(1000)])

    def test_inherited_variable_for_another_stream_does_not_count(self):
        self.listen()
        self.use(output=self.writer, env=as_journal(self.reader))
        self.await_stream(f"sh[{self.finish('echo hi')}]: hi")

    def test_without_the_socket_lines_go_to_the_stream(self):
        self.use(output=self.writer, env=as_journal(self.writer))
        self.await_stream(f"sh[{self.finish('echo hi')}]: hi")


main()
