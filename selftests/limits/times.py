#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""What needs no cgroup: timeout, cpu-time, and ending what a job has started."""
import os
import signal
import sys

import fixture
import zygotetest
from fixture import KILLED, has_ended, section
from zygotetest import PATIENCE, eventually

sys.path.insert(0, zygotetest.PREFIX + "/lib/python")
import zygote


class Times(fixture.Case):
    config = (section("free") + section("brief", "timeout = 200ms") +
              section("patient", "timeout = 1h") + section("frugal", "cpu-time = 200ms") +
              section("python", program="/usr/bin/python3").replace("program", "python") +
              section("limits", "cpu-time = 2500ms", program="cat") +
              "[template heir]\nfrom = brief\nlazy = yes\n")

    def test_the_lower_of_the_templates_and_the_requests_holds(self):
        self.expect((("free", "spin 400"), None),
                    (("brief", "sleep 0"), "timeout"),
                    (("brief", "sleep 0", {"timeout": "1h"}), "timeout"),
                    (("brief", "sleep 0", {"timeout": 0}), "timeout"),
                    (("patient", "sleep 0", {"timeout": 0.1}), "timeout"),
                    (("patient", "say 1"), None),
                    (("frugal", "spin 400"), "cpu-time"),
                    (("frugal", "spin 400", {"cpu-time": "1h"}), "cpu-time"),
                    (("free", "spin 400", {"cpu_time": 0.2}), "cpu-time"),
                    (("free", "spin 50", {"cpu-time": 5}), None))

    def test_a_child_template_has_its_parents(self):
        self.fails(124, "'heir' timed out", "run", "heir", "sleep", "0")

    def test_a_wrapped_job_has_them_too(self):
        results = self.expect((("brief", "sleep 0", {"wrap": "env"}), "timeout"),
                              (("frugal", "spin 2000", {"wrap": "env"}), "cpu-time"))
        self.assertEqual([(each["warm"], each.get("timed_out")) for each in results],
                         [(False, True), (False, None)])

    def test_run_names_the_limit_and_dies_as_the_job_did(self):
        error = self.zygote("run", "--time", "frugal", "spin", "2000", status=KILLED).stderr
        self.assertRegex(error, r"MiB memory, warm\nzygote: 'frugal' was ended by cpu-time, "
                                r"after \d\.\d+ s of CPU time and with [\d.]+ MiB at its peak\n$")

    def test_a_kill_from_elsewhere_is_no_limit(self):
        process = self.begin_job("--cpu-time", "1h", "patient", "say", "1", "sleep", "0")
        self.zygote("kill", "-KILL", str(self.only_job()))
        self.assertEqual((process.wait(PATIENCE), process.stderr.read()), (KILLED, ""))

    def test_a_detached_job_is_told_of_by_wait_and_the_log(self):
        pid = self.zygote("spawn", "frugal", "spin", "2000").stdout.strip()
        self.fails(137, f"job {pid} was ended by cpu-time", "wait", pid)
        line = f"[{pid}] of template 'frugal' was killed: SIGKILL (signal 9), for its cpu-time"
        eventually(lambda: line in self.daemon.log(), "the log's line")

    def test_cpu_time_caps_the_rlimit_and_never_raises_it(self):
        for options, wanted in ([], "3 +3"), (["--rlimit", "cpu=1:2"], "1 +2"):
            self.assertRegex(self.warm(*options, "limits", "/proc/self/limits"),
                             f"Max cpu time +{wanted} ")

    def test_the_rlimit_ends_a_jobs_child(self):
        self.zygote("run", "frugal", "hand-over", "0", "spin", "3000", status=128 + signal.SIGKILL)

    def test_on_a_terminal_the_rlimit_is_told_as_cpu_time(self):
        self.fails(KILLED, "was ended by cpu-time", "run", "--tty", "frugal", "spin", "3000")

    def test_python_has_the_limit(self):
        options = dict(socket=self.daemon.socket, cpu_time=0.2)
        result = zygote.run("free", ["spin", "2000"], **options)
        self.assertEqual((result.returncode, result.limit), (KILLED, "cpu-time"))
        self.assertGreaterEqual(result.usage.user_time + result.usage.system_time, 0.199)
        self.assertIsNone(zygote.run("free", socket=self.daemon.socket).limit)
        with self.assertRaises(zygote.TimeoutExpired):
            zygote.run("brief", ["sleep", "0"], socket=self.daemon.socket)
        with zygote.Executor("python", **options) as executor:
            error = executor.submit(sum, range(10 ** 9)).exception()
        self.assertEqual((type(error), error.limit, str(error)),
                         (zygote.CallCrashed, "cpu-time", "the call was ended by cpu-time"))


class Ending(fixture.Case):
    config = section("free") + section("timed", "timeout = 1h") + \
        section("private", "private-pids = yes")

    def end_leftover(self, process):
        """It is the daemon's child by now, so its pid is its own until the daemon reaps it."""
        daemon = self.daemon.process.pid
        output = os.readlink(f"/proc/self/fd/{process.stdout.fileno()}")
        children = fixture.read(f"/proc/{daemon}/task/{daemon}/children").split()
        pid, = [int(pid) for pid in children if os.path.exists(f"/proc/{pid}/fd/1") and
                os.readlink(f"/proc/{pid}/fd/1") == output]
        pidfd = os.pidfd_open(pid)
        self.addCleanup(os.close, pidfd)
        signal.pidfd_send_signal(pidfd, signal.SIGKILL)
        self.assertTrue(has_ended(process.stdout, PATIENCE))

    def test_a_pid_namespace_takes_even_an_orphan_in_its_own_session(self):
        self.check_every_end_takes_all("private", "leave 2")

    def test_without_one_a_kill_takes_the_session_and_those_of_descendants(self):
        self.check_every_kill_takes_all("free", "leave 0 hand-over 1 leave 1")

    def test_an_exit_takes_the_session_only_under_a_limit(self):
        free = self.begin_job("free", "leave", "0", "say", "1")
        self.assertEqual(free.wait(PATIENCE), 0)
        self.assertTrue(has_ended(self.begin_job("timed", "leave", "0", "say", "1").stdout,
                                  PATIENCE))
        self.end_leftover(free)


zygotetest.main()
