#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""The length of the daemon's lines, and the rates of jobs' lines and of crashes."""
import re
import time

from fixture import Case, library
import wire
from zygoteload import await_rest
from zygotetest import eventually, main


class Log(Case):
    config = library("lib") + "[template sh]\nprogram = sh\npool = 1\n"

    def test_line_of_the_daemon(self):
        """Each of these bytes takes four."""
        head = "template 'loud': "
        for over in 0, 1:
            line = "x" * (2047 - len(head) - 4 * 500 + over)
            path = self.write("line", "\1" * 500 + line + "\n")
            self.daemon.zygote("start", "loud", f"--set=command=cat {path}")
            self.daemon.zygote("stop", "loud")
        logged = re.findall(f"^zygoted: ({head}\\\\.*)", self.daemon.log(), re.M)
        self.assertEqual(logged, [(head + r"\x01" * 500).ljust(2047, "x")] * 2)

    def test_lines_of_a_job(self):
        def counts():
            log = self.daemon.log()
            dropped = re.findall(rf"\[{pid}].* (\d+) lines? .*dropped: it prints too fast", log)
            return log.count(f"[{pid}]: line"), sum(map(int, dropped))

        began = time.monotonic()
        pid = self.zygote("spawn", "sh", "-c", "yes line | head -n 50000").stdout.strip()
        eventually(lambda: sum(counts()) == 50000, "each to be logged or counted")
        self.assertGreaterEqual(counts()[0], 10000)
        self.assertLessEqual(counts()[0], 10000 + 1000 * (time.monotonic() - began))

    def test_crashes(self):
        """Attached and detached jobs have an allowance each."""
        client = self.connect()
        for name, flags in ("SEGV", 0), ("ILL", wire.DETACH):
            request = wire.spawn("sh", "", "-c", f"ulimit -c 0; kill -{name} $$", flags=flags)
            began = time.monotonic()
            client.send(request * 70)
            self.assertEqual({reply.type for reply in client.outcomes(70)}, {wire.STARTED})
            eventually(lambda: self.daemon.status()["jobs"] == 0, "the crashes")
            most = 50 + time.monotonic() - began
            eventually(lambda: self.daemon.log().count("SIG" + name) >= 50, "the first 50")
            await_rest(self.logger())
            self.assertLessEqual(self.daemon.log().count("SIG" + name), most)


main()
