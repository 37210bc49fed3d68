#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""What becomes of a job's output and of its crash, in a log that is a file."""
import json
import os
import random
import re
import signal
import subprocess

from fixture import Case, ShellDaemon
from zygotetest import SEED, eventually, main, needs_root


class Shared(Case):
    @classmethod
    def setUpClass(cls):
        cls.daemon = cls.enterClassContext(ShellDaemon())

    def logged(self, script, *options):
        pid = self.finish(script, *options)
        self.settle()
        return self.lines_of(pid)

    def logged_bytes(self, data):
        with open(self.daemon.path("data"), "wb") as file:
            file.write(data)
        return self.logged("cat data")


class Output(Shared):
    def test_both_outputs_are_tagged_and_in_order(self):
        pid = self.finish("echo one; echo two >&2; printf three")
        self.await_log(f"sh[{pid}]: one\nsh[{pid}]: two\nsh[{pid}]: three\n")

    def test_line_is_logged_whole_while_the_job_runs(self):
        wait, go = self.gate()
        pid = self.spawn(f"printf 'first\\nsec'; {wait}; echo ond; {wait}", "--tag", "web")
        self.await_log(f"web[{pid}]: first\n")
        go()
        self.await_log(f"web[{pid}]: second\n")

    def test_stream_with_a_file_is_not_logged(self):
        for option, kept, logged in ("--stdout", "out", "err"), ("--stderr", "err", "out"):
            self.assertEqual(self.logged("echo out; echo err >&2", option, "file"), [logged])
            with open(self.daemon.path("file")) as file:
                self.assertEqual(file.read(), kept + "\n")

    def test_what_a_job_leaves_running_is_still_logged(self):
        wait, go = self.gate()
        pid = self.finish(f"({wait}; echo late) &")
        go()
        self.await_log(f"sh[{pid}]: late\n")

    @needs_root
    def test_another_user_can_open_dev_stderr(self):
        self.assertEqual(self.logged("echo hi >/dev/stderr", "--user", "nobody"), ["hi"])

    def test_bytes_stay_text(self):
        self.assertEqual(
            self.logged_bytes(b"a\r\nzygoted: stopped\n\n\x1b[2Kb\rc\0\td\xff\xc2\x9b\xc3\xa9"),
            ["a", "zygoted: stopped", "\\x1b[2Kb", "c  d\\xff\\xc2\\x9bé"])

    def test_name_cannot_pose_as_another_line(self):
        for tag, shown in (("zygoted", "\\x7aygoted"), ("a[1]: b", "a\\x5b1\\x5d\\x3a\\x20b"),
                           ("x\nzygoted:", "x\\x0azygoted\\x3a"), ("\x1b" * 99, "\\x1b" * 63)):
            self.await_log(f"\n{shown}[{self.finish('echo hi', '--tag', tag)}]: hi\n")

    def test_long_lines_are_continued_and_lose_nothing(self):
        rng = random.Random(SEED)
        lines = ["".join(rng.choices("aé€😀\x01"[:rng.randint(1, 5)], k=size))
                 for size in (2047, 2048, 2049, *(rng.randint(1, 6000) for _ in range(12)))]
        logged = self.logged_bytes("$\n".join(lines).encode())
        self.assertEqual("".join(logged), "$".join(lines).replace("\x01", "\\x01"))
        self.assertEqual(max(len(line.encode()) for line in logged), 2048)
        self.assertFalse([line for line in logged if "$" in line[:-1]])

    def test_past_its_rate_each_line_is_logged_or_counted(self):
        pid = self.finish("seq 100000")
        self.settle()
        lines = self.lines_of(pid)
        dropped = self.dropped(self.daemon.log(), pid, "it prints too fast")
        self.assertEqual(lines[:10000], [str(n + 1) for n in range(10000)])
        self.assertGreater(dropped, 0)
        self.assertEqual(len(lines) + dropped, 100000)

    def test_flood_stalls_no_other_job(self):
        pid = self.spawn("exec yes")
        eventually(lambda: self.dropped(self.daemon.log(), pid, "it prints too fast"), "drops")
        self.assertEqual(self.logged("seq 3"), ["1", "2", "3"])

    def test_failed_spawn_leaves_no_descriptor(self):
        def pipes():
            fds = f"/proc/{self.daemon.process.pid}/fd/"
            return {os.path.realpath(fds + fd) for fd in os.listdir(fds)
                    if "pipe:" in os.path.realpath(fds + fd)}
        self.settle()
        before = pipes()
        self.assertNotEqual(self.daemon.zygote("spawn", "--rlimit", "nofile=2000000000", "sh")
                            .returncode, 0)
        eventually(lambda: pipes() <= before, "the pipe to close")

    def test_logger_has_no_privileges(self):
        self.settle()
        pid = self.daemon.logger()
        with open(f"/proc/{pid}/status") as file:
            status = file.read()
        for field in r"CapPrm:\t0+", r"CapEff:\t0+", r"NoNewPrivs:\t1", r"Seccomp:\t2":
            self.assertRegex(status, field + "\n")
        powerless = ["setpriv", "--bounding-set=-all", "--inh-caps=-all"] * (os.geteuid() == 0)
        look = subprocess.run([*powerless, "sh", "-c", f"readlink /proc/$$/cwd /proc/{pid}/cwd"],
                              capture_output=True, cwd="/tmp")
        self.assertEqual(look.stdout, b"/tmp\n")
        self.assertNotIn("logger: cannot", self.daemon.log())


class Crashes(Shared):
    def test_output_comes_before_the_crash(self):
        pid = self.finish("seq 5000; printf last; kill -SEGV $$", "--tag", "web", status=128 + 11)
        self.await_log(f"web[{pid}]: 5000\nweb[{pid}]: last\nzygoted: job web[{pid}] of template "
                       "'sh' crashed: SIGSEGV (signal 11), no core dumped\n")

    def test_crash_is_logged_after_the_output_was_closed(self):
        pid = self.finish("exec >&- 2>&-; kill -ABRT $$", status=128 + 6)
        self.await_log(f"job sh[{pid}] of template 'sh' crashed: SIGABRT (signal 6)")

    def test_core_dump_is_told(self):
        with open("/proc/sys/kernel/core_pattern") as file:
            if file.read().strip() != "core":
                self.skipTest("cores would go elsewhere")
        pid = self.finish("ulimit -c 9999; kill -BUS $$", status=128 + signal.SIGBUS)
        self.await_log(f"[{pid}] of template 'sh' crashed: SIGBUS (signal 7), core dumped\n")

    def test_attached_job_is_logged_only_for_a_crash(self):
        crashes = {"SEGV", "ABRT", "BUS", "ILL", "FPE", "SYS", "TRAP", "XCPU", "XFSZ", "QUIT"}
        jobs = "".join(json.dumps({"template": "sh", "tag": name, "args": [
            "-c", f"echo attached; exec env --default-signal sh -c 'kill -{name} $$'"]}) + "\n"
            for name in [*crashes, "KILL", "PIPE", "TERM", "INT"])
        self.daemon.zygote("batch", input=jobs.encode())
        found = re.findall(r"job ([A-Z]+)\[\d+\] of template 'sh' .*SIG(\w+)", self.daemon.log())
        self.assertEqual(sorted(found), sorted(zip(crashes, crashes)))
        self.assertNotIn("attached", self.daemon.log())

    def test_detached_jobs_kill_is_logged_unless_explained(self):
        quiet = [self.finish("sleep 99", "--timeout", "10ms", status=124),
                 self.finish("kill -TERM $$", status=128 + 15), self.finish("exit 3", status=3)]
        pid = self.finish("kill -KILL $$", status=128 + 9)
        self.await_log(f"job sh[{pid}] of template 'sh' was killed: SIGKILL (signal 9)\n")
        self.assertFalse([pid for pid in quiet if f"[{pid}]" in self.daemon.log()])


class Batch(Case):
    def test_crashes_past_the_rate_are_counted(self):
        self.use()
        job = json.dumps({"template": "sh", "args": ["-c", "kill -SEGV $$"]}) + "\n"
        self.daemon.zygote("batch", input=job.encode() * 150)
        self.assertIsNone(self.daemon.logger())
        self.await_log(f"job sh[{self.finish('kill -ILL $$', status=128 + 4)}] of")
        self.daemon.process.terminate()
        self.daemon.process.wait()
        counted = sum(map(int, re.findall(r"(\d+) more jobs crashed", self.daemon.log())))
        self.assertGreater(counted, 0)
        self.assertEqual(self.daemon.log().count("SIGSEGV") + counted, 150)


main()
