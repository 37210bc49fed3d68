#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""What ends with a job's caller, its timeout or its terminal; and jobs by their pids."""
import json
import os
import signal
import subprocess
import sys

sys.path.insert(0, sys.path[0] + "/../lib")
import zygotetest
from console import PROMPT, Case, stat_of
from zygotetest import PATIENCE, ZYGOTE, eventually

# With -m, each of these has a process group of its own. The second is an orphan.
FAMILY = "set -m; trap '' HUP; sleep 99 & b=$(set -m; sleep 99 >&- & echo $!); " \
    "echo pids $$ $! $b; wait"


class Session(Case):
    config = "[template bash]\nprogram = bash\n"
    jobs = {"bash": ("bash", "")}

    def begin(self, script, *options):
        process = self.enterContext(subprocess.Popen(
            [ZYGOTE, "run", *options, "bash", "-c", script], env=self.daemon.env,
            stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL))
        self.addCleanup(process.kill)
        return process, [int(word) for word in process.stdout.readline().split()[1:]]

    def begin_on(self, console, script):
        with open(console.directory + "/script", "w") as file:
            file.write(script)
        console.enter("$JOB script", r"pids ([\d ]+)\r\n")
        return [int(word) for word in console.match[1].split()]

    def check_end(self, pids):
        self.assertTrue(pids)
        eventually(lambda: not any(map(stat_of, pids)), f"the end of {pids}")

    def test_lost_caller_ends_every_group(self):
        for options in [], ["--tty"]:
            process, pids = self.begin(FAMILY, *options)
            self.assertNotEqual(os.getpgid(pids[0]), os.getpgid(pids[1]))
            process.kill()
            self.check_end(pids)

    def test_lost_caller_spares_other_jobs(self):
        families = [self.begin(FAMILY) for _ in range(4)]
        for process, _ in families[1:]:
            process.kill()
        self.check_end([pid for _, pids in families[1:] for pid in pids])
        self.assertTrue(all(map(stat_of, families[0][1])))

    def test_lost_caller_ends_a_group_that_keeps_forking(self):
        process, (session,) = self.begin(
            "set -m; (echo pids $$; for i in {1..300}; do sleep 99 & done; wait) & wait")
        process.kill()
        eventually(lambda: not any((fields := stat_of(pid)) and int(fields[3]) == session
                                   for pid in os.listdir("/proc") if pid.isdigit()), "their end")

    def test_timeout_ends_every_group(self):
        # Too short a time for a busy machine starts nothing, and proves nothing.
        for timeout in "0.3s", "3s", "20s":
            process, pids = self.begin(FAMILY, "--timeout", timeout)
            self.assertEqual(process.wait(PATIENCE), 124)
            if pids:
                break
        self.check_end(pids)

    def test_job_that_ends_by_itself_leaves_its_children(self):
        process, pids = self.begin(FAMILY.replace("; wait", ""))
        self.assertEqual(process.wait(PATIENCE), 0)
        other, others = self.begin(FAMILY)
        other.kill()
        self.check_end(others)
        for pid in pids[1:]:
            self.assertTrue(stat_of(pid))
            os.kill(pid, signal.SIGKILL)

    def test_closed_terminal_hangs_up_on_the_job(self):
        with self.warm("bash") as console:
            pids = self.begin_on(console, "trap 'echo >hup; exit' HUP; echo pids $$; "
                                          "while :; do sleep 0.05; done")
            console.hang_up()
            self.check_end(pids)
            self.assertTrue(os.path.exists(console.directory + "/hup"))

    def test_job_on_a_terminal_is_signalled_by_its_listed_pid(self):
        with self.warm("bash") as console:
            pid, = self.begin_on(console, "trap 'exit 7' TERM; echo pids $$; "
                                          "while :; do sleep 0.05; done")
            listed = str(os.getsid(pid))
            self.assertIn(listed, [str(job["pid"]) for job in
                                   json.loads(self.daemon.zygote("ps", "--json").stdout)["jobs"]])
            self.daemon.zygote("kill", "-STOP", listed)
            console.expect("Stopped.*\r\n" + PROMPT)
            self.assertEqual(stat_of(pid)[0], "T")
            console.enter("fg", "script\r\n")
            self.daemon.zygote("kill", listed)
            console.expect(PROMPT)
            self.assertEqual(console.status(), 7)

    def test_leader_is_filtered_and_the_job_is_not(self):
        script = "for p in $PPID $$; do sed -n 's/^Seccomp_filters:.//p' /proc/$p/status; done"
        leader, job = self.daemon.zygote("run", "--tty", "bash", "-c", script).stdout.split()
        self.assertEqual(int(leader), int(job) + 1)

    def test_signal_that_ends_the_job_ends_the_command(self):
        result = self.daemon.zygote("run", "--tty", "--dumpable", "no", "bash", "-c",
                                    "kill $PPID; kill -SEGV $$")
        self.assertEqual(result.returncode, -signal.SIGSEGV)

    def test_lost_daemon_ends_the_job_and_restores_the_terminal(self):
        with zygotetest.Daemon(self.config) as self.daemon, self.warm("bash") as console:
            found = console.enter("stty -g")
            pids = self.begin_on(console, "stty raw; trap '' HUP; sleep 99 & stty opost; "
                                          "echo pids $$ $!; wait")
            self.daemon.zygote("ps")
            self.daemon.process.kill()
            self.daemon.process.wait()
            console.expect("was ended\r\n" + PROMPT)
            self.check_end(pids)
            self.assertEqual(console.enter("stty -g"), found)


zygotetest.main()
