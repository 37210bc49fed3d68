#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""--debuggable and --wait-for-debugger."""
import os
import re
import signal
import subprocess
import sys

sys.path.insert(0, sys.path[0] + "/../lib")
import zygotecase
import zygotetest
from zygotecase import HERE, process_status
from zygotetest import PATIENCE, eventually

YAMA = "/proc/sys/kernel/yama/ptrace_scope"


class Debug(zygotecase.Case):
    config = f"[template lib]\nlibrary = {HERE}/base.so\n" + zygotetest.EVERYONE

    def stopped_job(self, *options):
        run = self.begin("run", "--wait-for-debugger", *options, "lib", "x")
        pid = int(re.match(r"zygote: pid (\d+) stops for a debugger", run.stderr.readline())[1])
        eventually(lambda: process_status(pid)["State"].startswith("T"), "the stop")
        return run, pid

    def can_attach(self, *options):
        """As the job's own user, who is no ancestor of it."""
        run = self.begin("run", "--entry", "park", *options, "lib", **zygotecase.NOBODY)
        self.assertEqual(run.stdout.readline(), "parked\n")
        pid = int(self.zygote("ps").stdout.splitlines()[-1].split()[0])
        with subprocess.Popen(["strace", "-p", str(pid)], stderr=subprocess.PIPE, text=True,
                              **zygotecase.NOBODY) as strace:
            said = strace.stderr.readline()
            run.terminate()
            # If it lost its output with the signal in hand, the job would never get that.
            strace.communicate(timeout=PATIENCE)
        run.wait(PATIENCE)
        return "attached" in said

    def test_sigcont_lets_the_job_and_zygote_run_go_on(self):
        for options in [], ["--wrap", "env"]:
            with self.subTest(options):
                run, pid = self.stopped_job(*options)
                os.kill(pid, signal.SIGCONT)
                self.assertEqual(run.communicate(timeout=PATIENCE), ("base 64 [lib] [x]\n", ""))
                self.assertEqual(run.returncode, 0)

    def test_on_a_terminal(self):
        run = self.begin("run", "--tty", "--wait-for-debugger", "lib", "x")
        pid = int(re.match(r"zygote: pid (\d+) stops", run.stdout.readline())[1])
        eventually(lambda: process_status(pid)["State"].startswith("T"), "the stop")
        os.kill(pid, signal.SIGCONT)
        self.assertEqual(run.stdout.readline(), "base 64 [lib] [x]\n")
        self.assertEqual(run.wait(PATIENCE), 0)

    def test_gdb_breaks_at_the_entry(self):
        run, pid = self.stopped_job()
        commands = ["handle SIGSTOP nostop nopass", "break zygote_main", "continue",
                    "print argv[1]", "continue"]
        gdb = subprocess.run(["gdb", "-nx", "-batch", "-iex", "set debug-file-directory",
                              "-p", str(pid), *(f"-ex={each}" for each in commands)],
                             capture_output=True, text=True, timeout=4 * PATIENCE)
        self.assertRegex(gdb.stdout, r'(?s)Breakpoint 1, zygote_main \(argc=2.*\$1 = \w+ "x"')
        self.assertEqual(run.communicate(timeout=PATIENCE)[0], "base 64 [lib] [x]\n")

    @zygotetest.needs_root
    def test_debuggable_outweighs_dumpable(self):
        self.assertFalse(self.can_attach("--dumpable", "no"))
        self.assertTrue(self.can_attach("--dumpable", "no", "--debuggable"))

    # It changes a setting of the whole machine.
    if zygotetest.IN_GUEST:
        def test_debuggable_gets_past_yama(self):
            with open(YAMA, "r+", buffering=1) as scope:
                self.addCleanup(subprocess.run, ["sh", "-c", f"echo {int(scope.read())} >{YAMA}"])
            subprocess.run(["sh", "-c", f"echo 1 >{YAMA}"], check=True)
            self.assertFalse(self.can_attach())
            self.assertTrue(self.can_attach("--debuggable"))
            self.assertTrue(self.can_attach("--debuggable", "--env", "LD_BIND_NOW=1"))


zygotetest.main()
