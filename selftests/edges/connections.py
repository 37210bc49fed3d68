#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""What a connection and a user may leave waiting in the daemon."""
import errno
import fcntl
import os
import re
import select
import signal
import struct
import termios

from fixture import KIB, MIB, Case, library
import wire
from zygotecase import process_status
from zygoteload import ALICE, BOB, LIST, STATUS, await_rest
from zygotetest import EVERYONE, eventually, main, needs_root

SLOW = wire.spawn("slow", "park")
STOPS = 4  # ZYGOTE_JOB_STOPS


class Connections(Case):
    config = (library("lib").replace("pool-max = 1", "pool-max = 16") + "pool-idle = 1ms\n" +
              EVERYONE + "max-children = unlimited\nspawn-rate = unlimited\n")

    def setUp(self):
        self.start_gated()
        self.null = self.enterContext(open(os.devnull)).fileno()

    def is_read(self, client):
        client.send(LIST)
        await_rest(self.pid, seconds=0.02)
        return bool(select.select([client.socket], [], [], 0)[0]) and client.receive()

    def check_stops_reading(self, client, add_last):
        """It goes on when the requests have ended."""
        self.assertEqual(client.ask(LIST).type, wire.DONE)
        add_last()
        self.assertFalse(self.is_read(client))
        self.zygote("stop", "slow")
        while (reply := client.receive()).type != wire.DONE:
            self.check_failed(reply, errno.ENOENT, "the template was stopped")

    def send_fds(self, client, count):
        for start in range(0, count, 250):
            nr_fds = min(250, count - start)
            client.send(wire.spawn("slow", "park", nr_fds=nr_fds), [self.null] * nr_fds)

    def large(self, size):
        """A spilled request whose spec has `size` bytes."""
        header, body = wire.spilled(wire.spawn("slow", "park", "x" * (size - wire.SPEC_SIZE - 9)))
        return header, self.enterContext(body).fileno()

    def test_requests_of_a_connection(self):
        client = self.connect()
        for _ in range(21):
            client.send(SLOW * 195)
        self.check_stops_reading(client, lambda: client.send(SLOW))

    def test_descriptors_of_a_connection(self):
        client = self.connect()
        self.send_fds(client, 1023)
        self.check_stops_reading(client, lambda: self.send_fds(client, 1))

    def test_bytes_of_a_connection(self):
        client = self.connect()
        for size in [4 * MIB] * 3 + [4 * MIB - 8]:
            header, fd = self.large(size)
            client.send(header, [fd])
        self.check_stops_reading(client, lambda: client.send(SLOW))

    def test_bytes_in_one_packet(self):
        client = self.connect()
        header, fd = self.large(4 * MIB)
        client.send(header * 16 + SLOW + header * 100 + LIST, [fd] * 116)
        *refusals, last = client.outcomes(102)
        for reply in refusals:
            self.check_failed(reply, errno.EDQUOT, "over 64 MiB of one connection's requests")
        self.assertEqual(last.type, wire.DONE)

    @needs_root
    def test_descriptors_of_a_user(self):
        def fill(uid):
            clients = [self.connect(uid) for _ in range(8)]
            for client in clients:
                self.send_fds(client, 512)
                self.assertEqual(client.ask(LIST).type, wire.DONE)
            self.send_fds(clients[0], 1)
            return clients, clients[0].ask(LIST)

        self.assertEqual(fill(0)[1].type, wire.DONE)
        clients, reply = fill(ALICE)
        self.check_failed(reply, errno.EDQUOT, "4096 descriptors")
        self.check_failed(clients[1].ask(wire.spawn("lib", "park", flags=wire.PIDFD)),
                          errno.EDQUOT, "4096 descriptors")
        self.check_runs(self.connect(BOB), wire.spawn("lib", "exit_with", "0", flags=wire.PIDFD))
        clients[2].close()
        eventually(lambda: self.account(ALICE)["connections"] == 7)
        self.send_fds(clients[1], 512 - 1)
        self.assertEqual(clients[1].ask(LIST).type, wire.DONE)

    def leave_unread(self, client, size):
        """Have about `size` bytes of replies wait in the daemon, beside those in the socket."""
        def in_socket():
            await_rest(self.pid, seconds=0.02)
            return struct.unpack("i", fcntl.ioctl(client.socket, termios.FIONREAD, bytes(4)))[0]

        request = wire.frame(wire.STOP, b"absent".ljust(40, b"x") + b"\0")
        client.send(request)
        each, count = eventually(in_socket), 1
        while (missing := size + in_socket() - count * each) > 0:
            more = missing // each + 1
            for start in range(0, more, 500):
                client.send(request * min(500, more - start))
            count += more
        return count

    def test_bytes_of_unread_replies(self):
        for size, state in (MIB - 8 * KIB, None), (MIB + 8 * KIB, "lazy"):
            self.daemon.zygote("stop", "slow")
            self.start_gated()
            client = self.connect()
            count = self.leave_unread(client, size)
            # A read that began before the replies were there takes this.
            client.send(LIST)
            client.send(wire.frame(wire.STOP, b"slow\0"))
            await_rest(self.pid, seconds=0.02)
            states = {each["name"]: each["state"] for each in self.daemon.status()["templates"]}
            self.assertEqual(states.get("slow"), state)
            self.assertEqual([reply.type for reply in client.outcomes(count + 2)],
                             [wire.FAILED] * count + [wire.DONE] * 2)

    def test_unread_reports_of_stopped_jobs(self):
        def stop_behind(size):
            client = self.connect()
            pid = client.ask(wire.spawn("lib", "wait_for_ever", flags=STOPS)).number
            count = self.leave_unread(client, size)
            os.kill(pid, signal.SIGSTOP)
            eventually(lambda: process_status(pid)["State"][0] == "T", "the job to stop")
            await_rest(self.pid)
            return pid, (client.receive().type for _ in range(count + 1))

        pid, types = stop_behind(MIB - 8 * KIB)
        self.assertEqual(set(types), {wire.FAILED, wire.STOPPED})
        pid, types = stop_behind(MIB + 8 * KIB)
        os.kill(pid, signal.SIGKILL)
        eventually(lambda: not os.path.exists(f"/proc/{pid}"), "the job's end")
        self.assertEqual(set(types), {wire.FAILED, wire.EXITED})

    def test_pidfds_in_unread_replies(self):
        def run(count):
            before = self.template("lib")["warm_starts"]
            client.send(wire.spawn("lib", "exit_with", "0", flags=wire.PIDFD) * count)
            eventually(lambda: self.template("lib")["warm_starts"] == before + count, "the jobs")

        # These fill the socket, so that the pidfds stay in the daemon.
        client = self.connect()
        with open("/proc/sys/net/core/wmem_default") as file:
            client.send(STATUS * (2 * int(file.read()) // len(self.connect().ask(STATUS).text)))
        for count in [200] * 5 + [23, 1]:
            run(count)
            # A read that began before the pidfds were there takes this.
            client.send(LIST)
        client.send(wire.frame(wire.STOP, b"slow\0"))
        await_rest(self.pid, seconds=0.02)
        self.assertEqual(self.template("slow")["state"], "lazy")
        while client.receive() != (wire.DONE, 0, ""):
            pass

    def test_ended_jobs_that_wait_can_find(self):
        def wait(pid):
            return client.ask(wire.frame(wire.WAIT, struct.pack("Ii", 8, pid)))

        def run(count):
            pids = []
            for start in range(0, count, 64):
                nr_jobs = min(64, count - start)
                client.send(detached * nr_jobs, [self.null] * 3 * nr_jobs)
                pids += [reply.number for reply in client.outcomes(nr_jobs)]
                self.assertEqual({wait(pid).type for pid in pids[start:]}, {wire.EXITED})
            return pids

        client = self.connect()
        detached = wire.spawn("lib", "exit_with", "0", flags=wire.DETACH, nr_fds=3)
        oldest, = run(1)
        later = run(1023)
        self.assertEqual(wait(oldest).type, wire.EXITED)
        later += run(1)
        # Unless its pid has come round again.
        self.assertEqual(wait(oldest).type, wire.EXITED if oldest in later else wire.FAILED)


class Log(Case):
    """With a daemon of its own, which has no other refusals left to count."""
    config = library("lib") + EVERYONE

    @needs_root
    def test_refusals_in_the_log(self):
        client, start = self.connect(ALICE + 10), len(self.daemon.log())
        client.send(wire.frame(wire.STOP, b"lib\0") * 1000)
        self.assertEqual({reply.number for reply in client.outcomes(1000)}, {errno.EPERM})

        def counts():
            log = self.daemon.log()[start:]
            return log.count("refused pid"), sum(map(int, re.findall(r"(\d+) more refusals", log)))

        eventually(lambda: sum(counts()) == 1000, "each to be logged or counted")
        self.assertIn(counts()[0], range(100, 200))


main()
