#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""A peer's pid that has gone to another process. It runs in a pid namespace of its own."""
import os
import socket
import subprocess
import sys

if os.geteuid() == 0 and os.getpid() != 1:
    os.execvp("unshare", ["unshare", "--pid", "--mount-proc", "--kill-child", sys.executable,
                          *sys.argv])

from fixture import ALICE, GONE, Case, user  # noqa: E402
import wire  # noqa: E402
from zygotetest import main  # noqa: E402

SO_PEERPIDFD = 77


def has_peer_pidfd():
    one, other = socket.socketpair()
    with one, other:
        try:
            os.close(one.getsockopt(socket.SOL_SOCKET, SO_PEERPIDFD))
        except OSError:
            return False
    return True


class Reuse(Case):
    def answer_with_heir(self, uid):
        """A sandboxed child connects and ends, and an unmarked process of `uid` gets its pid."""
        client = wire.Client()
        with self.daemon_stopped():
            pid = self.connect_in_child(client, self.daemon.socket, mark=0)
            os.waitpid(pid, 0)
            with open("/proc/sys/kernel/ns_last_pid", "w") as file:
                file.write(str(pid - 1))
            heir = self.enterContext(subprocess.Popen(["cat"], stdin=subprocess.PIPE, **user(uid)))
            self.assertEqual(heir.pid, pid)
        return client.ask(wire.frame(wire.STATUS)).text

    def test_heir_of_another_user_does_not_stand_in(self):
        self.assertIn(GONE, self.answer_with_heir(ALICE))

    # An older kernel cannot tell the two apart.
    if has_peer_pidfd():
        def test_heir_of_the_same_user_does_not_stand_in(self):
            self.assertIn(GONE, self.answer_with_heir(0))


main()
