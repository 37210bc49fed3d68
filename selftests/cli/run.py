#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""zygote run: what the job gets, how signals reach it, and how the command ends."""
import fcntl
import os
import pwd
import resource
import select
import signal
import subprocess
import sys
import termios

sys.path.insert(0, sys.path[0] + "/../lib")
import zygotetest
from fixture import SHELL, Case, read_until, state_of
from zygotetest import PATIENCE, eventually, needs_root

# The job's own /proc/PID/status, read without a fork.
STATUS = "while read -r line; do echo $line; done </proc/self/status"
WAITS = "echo $$; read line"


class Run(Case):
    def fields(self, *options):
        lines = self.output("run", *options, "sh", "-c", STATUS).splitlines()
        return {key: value.strip() for key, _, value in (line.partition(":") for line in lines)}

    def begin_job(self, script=WAITS, **options):
        process = self.begin("run", "sh", "-c", script, **options)
        return process, int(read_until(process.stdout.fileno()))

    def begin_on_terminal(self, script):
        outer, inner = self.open_terminal()
        process, pid = self.begin_job(script, stdin=inner, start_new_session=True,
                                      preexec_fn=lambda: fcntl.ioctl(0, termios.TIOCSCTTY, 0))
        os.close(inner)
        return process, pid, outer

    def check_stops(self, process, by):
        def stopped():
            return os.waitid(os.P_PID, process.pid, os.WSTOPPED | os.WNOHANG)
        self.assertEqual(eventually(stopped, "the command to stop").si_status, by)

    def test_streams_arguments_and_status_are_the_jobs(self):
        script = 'read line; printf "[%s]" "$line" "$@"; echo oops >&2; exit 42'
        result = self.zygote("run", "sh", "-c", script, "0", "", "--time", "a b", input=b"in\n")
        self.assertEqual((result.returncode, result.stdout, result.stderr),
                         (42, b"[in][][--time][a b]", b"oops\n"))

    def test_job_inherits_what_a_cold_one_would(self):
        def prepare():
            os.umask(0o027)
            os.nice(3)
            os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
            resource.setrlimit(resource.RLIMIT_NOFILE, (77, 99))
            signal.signal(signal.SIGUSR1, signal.SIG_IGN)
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR2])
            os.close(0)

        script = """pwd; export -p; ulimit -a; ulimit -Hn; echo /proc/self/fd/*
            read -r stat </proc/self/stat; set -- $stat; echo nice ${19}
            while read -r key value; do case $key in Umask:|SigIgn:|SigBlk:|Cpus_allowed_list:)
                echo $key $value; esac; done </proc/self/status"""
        with open(os.devnull) as extra:
            options = dict(preexec_fn=prepare, pass_fds=[extra.fileno()], cwd=self.directory,
                           env=dict(self.daemon.env, ODD="a=b\nc"))
            cold = subprocess.check_output(["/bin/sh", "-c", script], text=True, **options)
            self.assertEqual(self.output("run", "sh", "-c", script, **options), cold)
        self.assertIn("Umask: 0027", cold)

    def test_options_reach_the_job(self):
        os.mkdir(self.path("sub"))
        script = 'echo $0 $(pwd) $A ${B-none} ${HOME-none}; umask; ulimit -n; ulimit -Hn; ulimit -v'
        output = self.output("run", "--name", "other", "--chdir", "sub", "--env", "A=1", "--env",
                             "B=2", "--clear-env", "--unset-env", "B", "--umask=077", "--rlimit",
                             "nofile=20:30", "--rlimit", "AS=1G", "sh", "-c", script)
        self.assertEqual(output.split(), ["other", self.path("sub"), "1", "none", "none", "0077",
                                          "20", "30", "1048576"])

    @needs_root
    def test_user_brings_groups_unless_they_are_given(self):
        user = pwd.getpwnam("daemon")
        own = " ".join(map(str, sorted(os.getgrouplist("daemon", user.pw_gid))))
        for options, wanted in [
            ("--user daemon", (user.pw_uid, user.pw_gid, own)),
            ("--group 7 --groups 8,9 --user daemon", (user.pw_uid, 7, "8 9")),
            ("--user daemon --group 7 --groups none", (user.pw_uid, 7, "")),
            ("--user 54321", (54321, 54321, "")),
        ]:
            fields = self.fields("--chdir", "/", *options.split())
            self.assertEqual((int(fields["Uid"].split()[0]), int(fields["Gid"].split()[0]),
                              fields["Groups"]), wanted, options)

    @needs_root
    def test_caps_sets_all_five_sets(self):
        fields = self.fields("--user", "54321", "--caps", "cap_chown, KILL", "--no-new-privs")
        for name in "CapInh", "CapPrm", "CapEff", "CapBnd", "CapAmb":
            self.assertEqual(int(fields[name], 16), 0x21, name)
        self.assertEqual(fields["NoNewPrivs"], "1")

    def test_failures_have_their_own_statuses(self):
        self.check_fails(127, "missing", "run", "missing")
        self.check_fails(125, "step directory: nowhere: No such file", "run", "--chdir",
                         "nowhere", "sh", "-c", "echo ran")
        self.check_fails(126, "step limits", "run", "--rlimit", "nofile=unlimited", "sh", "-c",
                         "echo ran")
        self.check_fails(124, "timed out", "run", "--timeout", "50ms", "sh", "-c",
                         "while :; do :; done")

    def test_time_goes_to_stderr(self):
        result = self.zygote("run", "--time", "sh", "-c", "echo out")
        self.assertEqual(result.stdout, b"out\n")
        self.assertRegex(result.stderr.decode(), r"^zygote: [\d.]+ ms wall, [\d.]+ ms user, "
                         r"[\d.]+ ms system, [1-9][\d.]+ MiB memory, warm\n$")

    def test_ends_by_the_jobs_signal_without_a_core(self):
        def allow_cores():
            hard = resource.getrlimit(resource.RLIMIT_CORE)[1]
            resource.setrlimit(resource.RLIMIT_CORE, (hard, hard))

        process = self.begin("run", "--dumpable", "no", "sh", "-c", "kill -SEGV $$",
                             preexec_fn=allow_cores)
        ending = os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOWAIT)
        self.assertEqual((ending.si_code, ending.si_status), (os.CLD_KILLED, signal.SIGSEGV))

    def test_signal_from_kill_reaches_the_job_but_not_its_group(self):
        script = "exec 3<&0; (read line <&3; echo child) & trap 'exit 7' TERM; echo $$; wait"
        process, _ = self.begin_job(script)
        process.terminate()
        self.assertEqual(process.wait(PATIENCE), 7)
        self.assertEqual(process.communicate(b"\n", PATIENCE)[0], b"child\n")

    def test_signal_from_the_terminal_reaches_the_group(self):
        process, child, terminal = self.begin_on_terminal(
            "trap : INT; (read -r pid rest </proc/self/stat; echo $pid; read line); exit $?")
        os.write(terminal, b"\x03")
        self.assertEqual(process.wait(PATIENCE), 128 + signal.SIGINT)
        self.assertIsNone(state_of(child))

    def test_ignored_signal_is_not_forwarded(self):
        def ignore():
            signal.signal(signal.SIGHUP, signal.SIG_IGN)

        process = self.begin("run", "sh", "-c", f"exec env --default-signal sh -c '{WAITS}'",
                             preexec_fn=ignore)
        read_until(process.stdout.fileno())
        process.send_signal(signal.SIGHUP)
        process.terminate()
        self.assertEqual(process.wait(PATIENCE), -signal.SIGTERM)

    def test_stops_and_continues_are_followed(self):
        process, pid = self.begin_job(process_group=0)
        for target, stop in (process.pid, signal.SIGTSTP), (pid, signal.SIGSTOP):
            os.kill(target, stop)
            self.check_stops(process, stop)
            self.assertEqual(state_of(pid), "T")
            process.send_signal(signal.SIGCONT)
            eventually(lambda: state_of(pid) == "S", "the job to go on")
        process.stdin.write(b"\n")
        self.assertEqual(process.wait(PATIENCE), 0)

    def test_continue_that_crosses_a_stop_is_not_lost(self):
        process, _ = self.begin_job("echo $$; while read line; do echo .; done", process_group=0)
        for _ in range(20):
            process.send_signal(signal.SIGTSTP)
            os.sched_yield()
            process.send_signal(signal.SIGCONT)
            process.stdin.write(b"\n")
            self.assertEqual(read_until(process.stdout.fileno()), b".\n")
        process.stdin.close()
        self.assertEqual(process.wait(PATIENCE), 0)

    def test_job_that_handles_a_stop_signal_gets_it(self):
        process, _ = self.begin_job("trap 'exit 9' TSTP; echo $$; while :; do :; done",
                                    process_group=0)
        process.send_signal(signal.SIGTSTP)
        self.assertEqual(process.wait(PATIENCE), 9)

    def test_pipes_see_the_job_close_them(self):
        hold, release = os.pipe()
        process = self.begin("run", "sh", "-c", f"exec <&- >&-; read line </dev/fd/{hold}",
                             pass_fds=[hold])
        os.close(hold)
        self.addCleanup(os.close, release)
        self.assertEqual(read_until(process.stdout.fileno(), None), b"")
        broken = select.poll()
        broken.register(process.stdin, 0)
        self.assertTrue(broken.poll(1000 * PATIENCE))
        self.assertIsNone(process.poll())

    def test_job_dies_with_the_command(self):
        process, pid = self.begin_job()
        process.kill()
        eventually(lambda: state_of(pid) is None, "the job to die")

    def test_signal_acts_on_the_command_while_the_job_waits(self):
        # The template never gets ready: it waits for a writer that does not come.
        os.mkfifo(self.path("fifo"))
        self.begin("start", "slow", "--command", "/bin/cat " + self.path("fifo"))
        self.addCleanup(self.zygote, "stop", "slow")
        eventually(lambda: len(self.daemon.status()["templates"]) == 2, "the template")
        process = self.begin("run", "slow")

        def catches_signals():
            with open(f"/proc/{process.pid}/status") as file:
                return "SigBlk:\t0000000000000000" not in file.read()
        eventually(catches_signals)
        process.terminate()
        self.assertEqual(process.wait(PATIENCE), -signal.SIGTERM)

    def test_lost_daemon_ends_the_job(self):
        with zygotetest.Daemon(SHELL) as daemon:
            process, pid = self.begin_job(env=daemon.env)
            eventually(lambda: not os.path.exists(f"/proc/{process.pid}/fd/1"), "the job's start")
            daemon.process.kill()
            daemon.process.wait()
            self.assertEqual(process.wait(PATIENCE), 125)
        self.assertRegex(process.stderr.read().decode(), f"lost the daemon.*job {pid} was ended")
        eventually(lambda: state_of(pid) is None, "the job to die")


zygotetest.main()
