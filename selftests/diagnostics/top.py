#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""zygote top, in a pipe and under a pty."""
import fcntl
import os
import select
import signal
import subprocess
import termios

import fixture
import zygotetest
from fixture import ZYGOTE, run
from zygotetest import PATIENCE, Daemon

ENTER, LEAVE, CLEAR = b"\x1b[?1049h", b"\x1b[?7h\x1b[?25h\x1b[?1049l", b"\x1b[H\x1b[J"


def rows_of(frame):
    titles, *rows = (line.split() for line in frame[frame.rindex("TEMPLATE"):].splitlines())
    return [dict(zip(titles, row)) for row in rows]


def sample(seconds, calls, *templates):
    return {"now_ns": seconds * 10**9, "bounds_ns": [10**6, 10**7, 10**8],
            "daemon": {"cpu_ns": seconds * 10**8, "resident_bytes": 3 << 20, "refusals": seconds},
            "channel": {"endpoints": 2, "received_calls": calls}, "templates": templates}


def template(name, buckets, cold=0, failed=0, hits=0):
    return {"name": name, "state": "ready", "running": 1, "embryos": 2, "resident_bytes": 5 << 20,
            "spawns": sum(buckets), "to_start": {"buckets": buckets}, "pool_hits": hits,
            "pool_misses": sum(buckets) - hits, "cold_starts": {"stale": cold, "other": cold},
            "failures": {"uid": failed}}


class Pipe(fixture.Case):
    config = "[template yes]\nprogram = true\npool = 0\n"

    def test_rates_are_of_the_last_interval_and_the_busiest_is_first(self):
        samples = [
            sample(10, 100, template("again", [50, 0, 0, 0]), template("busy", [900, 0, 0, 0])),
            sample(14, 130, template("again", [2, 0, 0, 0]), template("new\x1b", [0, 0, 0, 0]),
                   template("busy", [940, 58, 2, 0], cold=3, failed=1, hits=75)),
        ]
        with fixture.double({fixture.ANY: iter(samples)}) as env:
            output = run(ZYGOTE, "top", "-n", "2", "-d", "10ms", env=env).stdout
        self.assertEqual([" ".join(row.values()) for row in rows_of(output)], [
            "busy ready 1 1000 25.0 1.5 0.2 75 10.0ms 100.0ms 2 5",
            "again ready 1 2 0.5 0.0 0.0 0 1.0ms 1.0ms 2 5",
            r"new\x1b ready 1 0 0.0 0.0 0.0 - - - 2 5"])
        self.assertIn("the last 4.000 s\ndaemon: 3.0 MiB, 10.0% of a CPU, 1.0 refusals/s\n"
                      "channel: 2 endpoints, 7.5 calls/s", output)

    def test_it_follows_real_jobs_and_ends_with_its_reader(self):
        top = self.begin("top", "-d", "10ms")
        self.assertIn("since its start", top.stdout.readline())
        for _ in range(3):
            self.zygote("run", "yes")
        seen_rate = False
        for line in top.stdout:
            self.assertNotIn("\x1b", line)
            if line.startswith("yes"):
                _, _, _, spawns, rate, *_ = line.split()
                seen_rate |= rate not in ("-", "0.0")
                if spawns == "3":
                    break
        self.assertTrue(seen_rate)
        top.stdout.close()
        self.assertEqual(top.wait(PATIENCE), -signal.SIGPIPE)

    def test_mistakes(self):
        for option, value in ("-d", "0"), ("-d", "soon"), ("-d", "2d"), ("-n", "0"), ("-n", "x"):
            self.fails(125, f"not '{value}'", "top", option, value)


class Terminal(fixture.Case):
    config = "".join(f"[template t{n}]\nprogram = true\nlazy = yes\n" for n in range(9))

    def setUp(self):
        self.master, self.slave = os.openpty()
        self.addCleanup(os.close, self.master)
        self.addCleanup(os.close, self.slave)
        termios.tcsetwinsize(self.slave, (24, 80))
        self.modes, self.unread = termios.tcgetattr(self.slave), b""

    def until(self, mark):
        while mark not in self.unread:
            self.assertTrue(select.select([self.master], [], [], PATIENCE)[0], self.unread)
            self.unread += os.read(self.master, 4096)
        before, _, self.unread = self.unread.partition(mark)
        return before

    def top(self, daemon=None, interval="1h", **options):
        """In a session of its own, unless `options` say otherwise."""
        options = options or dict(start_new_session=True,
                                  preexec_fn=lambda: fcntl.ioctl(0, termios.TIOCSCTTY, 0))
        process = self.enterContext(subprocess.Popen(
            [ZYGOTE, "top", "-d", interval], env=dict((daemon or self.daemon).env, TERM="xterm"),
            stdin=self.slave, stdout=self.slave, stderr=self.slave, **options))
        self.addCleanup(process.kill)
        self.expect_taken()
        return process

    def expect_taken(self):
        self.until(ENTER)
        self.until(b"TEMPLATE")
        self.assertFalse(termios.tcgetattr(self.slave)[3] & (termios.ECHO | termios.ICANON))

    def expect_restored(self):
        self.until(LEAVE)
        self.assertEqual(termios.tcgetattr(self.slave), self.modes)

    def test_keys_that_end_it(self):
        for keys, status in (b"xq", 0), (b"\x03", -signal.SIGINT):
            top = self.top()
            os.write(self.master, keys)
            self.assertEqual(top.wait(PATIENCE), status)
            self.expect_restored()

    def test_a_signal_ends_it_even_while_the_daemon_is_silent(self):
        top = self.top(interval="10ms")
        self.daemon.process.send_signal(signal.SIGSTOP)
        self.addCleanup(self.daemon.process.send_signal, signal.SIGCONT)
        while select.select([self.master], [], [], 0.05)[0]:
            os.read(self.master, 1 << 16)
        top.terminate()
        self.assertEqual(top.wait(PATIENCE), -signal.SIGTERM)
        self.expect_restored()

    def test_it_gives_the_terminal_back_while_it_is_stopped(self):
        # The group of a session's leader is orphaned, and SIGTSTP would not stop it.
        top = self.top(process_group=0)
        top.send_signal(signal.SIGTSTP)
        os.waitid(os.P_PID, top.pid, os.WSTOPPED)
        self.expect_restored()
        top.send_signal(signal.SIGCONT)
        self.expect_taken()

    def test_it_fits_a_window_that_shrinks(self):
        self.top()
        self.until(b"t8")
        termios.tcsetwinsize(self.slave, (10, 80))
        self.until(CLEAR)
        self.assertLess(self.until(b"and 6 more").count(b"\n"), 9)

    def test_the_loss_of_the_daemon_is_told_on_the_users_own_screen(self):
        with Daemon() as other:
            top = self.top(other, interval="10ms")
        self.until(LEAVE)
        self.until(b"zygote: lost the daemon")
        self.assertEqual((top.wait(PATIENCE), termios.tcgetattr(self.slave)), (125, self.modes))


# A shell starts what it runs in the background with some ignored, and top would leave them so.
for number in signal.SIGINT, signal.SIGTSTP:
    signal.signal(number, signal.SIG_DFL)
zygotetest.main()
