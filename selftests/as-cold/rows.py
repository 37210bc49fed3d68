#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""What a job gets from its caller, and what its caller gets back."""
import os
import resource
import signal

from fixture import for_both_runtimes, read_line, state_of
from zygotetest import IN_GUEST, PATIENCE, ZYGOTE, eventually, main


def lines(output):
    return sorted(output.splitlines())


def limit(which, soft):
    return lambda: resource.setrlimit(which, (soft, resource.getrlimit(which)[1]))


@for_both_runtimes
class Rows:
    def test_random_state(self):
        self.start("seed")
        draws = [self.cold("draw").stdout, self.warm("draw"), self.warm("draw")]
        seeded, unseeded = map(set, zip(*map(bytes.split, draws)))
        self.assertEqual((len(seeded), len(unseeded)), (1, 3))

    def test_environment_is_the_callers(self):
        self.start("set_zone", env={"TEMPLATES": "own", "TZ": "AAA-1"})
        env = {"CALLERS": "own", "EMPTY": "", "TZ": "BBB-5"}
        output = self.compare("environment", env=env, view=lines)
        self.assertEqual((output.count(b"CALLERS=own"), output.count(b"TEMPLATES")), (2, 0))
        self.assertIn(b"CALLERS=own", self.compare("kept_environment", env=env, view=lines))
        self.assertEqual(self.compare("local_time", env=env), b"5 BBB")
        self.compare("local_time")

    def test_start_up_setting_is_reported_everywhere(self):
        self.start()
        self.compare("echo", "a")
        env, reason = {"LD_LIBRARY_PATH": self.directory}, "LD_LIBRARY_PATH is set for the job"
        self.compare("environment", env=env, view=lines, cold=reason)
        self.assertIn(reason, self.status()["cold_reason"])
        warm, cold = self.batch([{"args": ["status", "3"]},
                                 {"args": ["status", "4"], "env": {"OMP_NUM_THREADS": "1"}}])
        self.assertEqual([(each["exit"], each["warm"]) for each in (warm, cold)],
                         [(3, True), (4, False)])
        self.assertIn("OMP_NUM_THREADS", cold["cold_reason"])
        status = self.status()
        self.assertEqual((status["warm_starts"], status["cold_starts"]), (2, 2))

    def test_mismatch_can_be_refused(self):
        self.start(None, "", "on-mismatch=refuse")
        result = self.zygote("run", "subject", "echo", "a", env={"MALLOC_ARENA_MAX": "1"})
        self.assertEqual((result.returncode, result.stdout), (126, b""))
        self.assertIn(b"MALLOC_ARENA_MAX", result.stderr)
        self.compare("echo", "a")

    def test_place(self):
        self.start()
        os.mkdir(self.path("elsewhere"))
        output = self.compare("place", cwd=self.path("elsewhere"), umask=0o027,
                              preexec_fn=limit(resource.RLIMIT_NOFILE, 123))
        self.assertIn(b"elsewhere umask 27", output)
        self.compare("place", preexec_fn=limit(resource.RLIMIT_STACK, 1 << 20), cold="stack limit")

    def test_names_and_odd_arguments(self):
        self.start()
        odd = [b"", b"\xff\xfe", b"two\nlines", b"-x"]
        self.assertIn(b"subject\0names\0\0\xff", self.compare("names", *odd))
        self.compare("names", *odd, env={"LD_BIND_NOW": "1"}, cold="LD_BIND_NOW")
        nearly_all = [b"x" * 131071] * (min(os.sysconf("SC_ARG_MAX"), 6 << 20) // 131072 - 1)
        self.compare("echo", *nearly_all)

    def test_descriptors_are_the_callers(self):
        self.start()
        read_line(self.begin_job("hold"))
        with open(os.devnull) as extra:
            self.assertEqual(self.compare("descriptors", pass_fds=[extra.fileno()]),
                             b"0 1 2 %d " % extra.fileno())

    def test_pipe_ends_with_its_reader(self):
        self.start()
        for process in self.begin("subject", "flood"), self.begin_job("flood"):
            self.assertEqual(read_line(process), b"y\n")
            process.stdout.close()
            self.assertEqual(process.wait(PATIENCE), -signal.SIGPIPE)
        self.assertEqual(self.status()["warm_starts"], 1)

    def test_exit(self):
        self.start("exit_handler")
        self.assertEqual(self.compare("leave", "7", status=7),
                         b"buffered\nthe job's handler\nthe preload's handler\n")
        self.compare("status", "255", status=255)
        self.assertEqual(self.compare("die", str(int(signal.SIGTERM)), status=-signal.SIGTERM), b"")

    def test_lost_caller_ends_the_job_and_its_child(self):
        self.start()
        caller = self.begin_job("hold", "with a child")
        job, child = map(int, read_line(caller).split())
        caller.kill()
        eventually(lambda: not state_of(job) and not state_of(child), "both to be reaped")
        self.assertEqual(self.status()["warm_starts"], 1)

    def test_lost_template_loses_no_job(self):
        self.start()
        running, template = self.begin_job("hold"), self.status()["pid"]
        read_line(running)
        os.kill(template, signal.SIGKILL)
        self.compare("echo", "a")
        self.assertEqual(running.communicate(timeout=PATIENCE)[0], b"version=0000")
        eventually(lambda: not state_of(template), "the template to be reaped")

    def test_lost_daemon_is_told(self):
        self.use_own_daemon()
        self.start()
        self.started = False
        caller = self.begin_job("hold")
        job = int(read_line(caller).split()[0])
        # A job can speak before its caller has its pid, but not a round trip before.
        template = self.status()["pid"]
        self.daemon.process.kill()
        self.daemon.process.wait()
        self.assertEqual(caller.wait(PATIENCE), 125)
        eventually(lambda: {state_of(job), state_of(template)} <= {None, "Z"}, "both to end")

    def test_each_of_many_jobs_at_once_gets_its_own_status(self):
        count = 100 if IN_GUEST else 1000
        self.start()
        jobs = [{"args": ["status", str(n % 251)], "env": {"LD_BIND_NOW": "1"} if n % 3 else {}}
                for n in range(count)]
        self.assertEqual([(each["exit"], each["warm"]) for each in self.batch(jobs, f"-j{count}")],
                         [(n % 251, n % 3 == 0) for n in range(count)])

    def test_descriptor_number_of_the_preloads_starts_cold(self):
        self.start("open_file", self.write("data", b"abcdef"))
        with_3 = ["sh", "-c", '"$@" descriptors 3</dev/null', "sh"]
        expected, _ = self.begin(*with_3, "subject").communicate(timeout=PATIENCE)
        got, time = self.begin(*with_3, ZYGOTE, "run", "--time", "subject").communicate(
            timeout=PATIENCE)
        self.assertEqual((got, expected), (b"0 1 2 3 4 5 ",) * 2)
        self.assertIn(b"cold: the job has a descriptor whose number the preload uses", time)


if __name__ == "__main__":
    main()
