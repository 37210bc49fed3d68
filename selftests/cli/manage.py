#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""The other commands, the help, and how the daemon is found or started."""
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import unittest

sys.path.insert(0, sys.path[0] + "/../lib")
import zygotetest
from fixture import Case, read_until, state_of
from zygotetest import PATIENCE, ZYGOTE, eventually, needs_root

no_system_daemon = unittest.skipIf(os.path.lexists("/run/zygote/zygote.sock"),
                                   "the system's daemon would be chosen")


class Manage(Case):
    def spawn_waiting(self, *options, script="read line <>fifo"):
        if not os.path.exists(self.path("fifo")):
            os.mkfifo(self.path("fifo"))
        pid = self.output("spawn", *options, "sh", "-c", script).strip()
        self.addCleanup(self.zygote, "kill", "-KILL", "--group", pid)
        return pid

    def personal_env(self):
        env = dict(self.daemon.env, XDG_RUNTIME_DIR=self.directory)
        del env["ZYGOTE_SOCKET"]
        return env

    def test_every_command_has_help_with_an_example(self):
        commands = re.findall(r"^  ([a-z]+)  ", self.output("--help"), re.MULTILINE)
        self.assertLessEqual({"run", "spawn", "batch", "start", "stop", "status", "ps", "kill",
                              "wait", "reload"}, set(commands))
        for command in commands:
            self.assertRegex(self.output(command, "--help"),
                             rf"(?s)^Usage: zygote {command} .*Example:\n.*zygote {command}")
        self.assertEqual(self.output("--version"), f"zygote {self.daemon.status()['version']}\n")

    def test_usage_errors_name_the_cause(self):
        for args, message in [
            ("", "Usage:"),
            ("stauts", "did you mean 'status'?"),
            ("run", "run needs a TEMPLATE"),
            ("service", "service needs a verb: list, ping"),
            ("run --timout 1 sh", "did you mean '--timeout'?"),
            ("run --nice", "--nice needs a value"),
            ("run --time=1 sh", "--time takes no value"),
            ("run --rlimit nofle=1 sh", "did you mean 'nofile'?"),
            ("run --caps cap_\x1b sh", r"no capability 'cap_\x1b'"),
            ("spawn --stdin gone sh", "cannot open 'gone' as stdin"),
            ("batch -j0", "-j takes a number"),
            ("batch gone", "cannot open 'gone'"),
            ("start x", "needs --program"),
            ("start x --set pool", "KEY=VALUE"),
            ("start x --learn a.py --python python3", "--learn needs --python before it"),
            ("stop a b", "unexpected argument 'b'"),
            ("kill -FOO 1", "no signal 'FOO'"),
            ("wait 12x", "'12x' is not a pid"),
        ]:
            with self.subTest(args):
                self.check_fails(125, message, *args.split())

    @unittest.skipIf(zygotetest.SANITIZED, "the sanitizers need more")
    def test_only_libc_is_loaded(self):
        loaded = self.output(env=dict(self.daemon.env, LD_TRACE_LOADED_OBJECTS="1"))
        self.assertEqual(re.findall(r"(\S+) =>", loaded), ["libc.so.6"])

    def test_spawned_job_has_its_files_and_wait_has_its_status(self):
        self.write("in", "input\n")
        pid = self.output("spawn", "--stdin", "in", "--stdout", "log", "--stderr", "log", "sh",
                          "-c", "read line; echo $line; echo $$ >&2; exit 5")
        self.assertEqual(self.zygote("wait", pid.strip()).returncode, 5)
        self.assertEqual(self.contents("log"), "input\n" + pid)

    def test_ps_lists_a_detached_job_and_escapes_its_name(self):
        pid = self.spawn_waiting("--name", "a\x1b[2Jb")
        self.assertRegex(os.readlink(f"/proc/{pid}/fd/1"), "^pipe:")
        self.assertRegex(self.output("ps"), rf"\n{pid} +sh +\d+ +warm +detached +\S+ +a\\x1b\[2Jb")
        self.assertIn(int(pid), [job["pid"] for job in
                                 json.loads(self.output("ps", "--json"))["jobs"]])

    def test_kill_takes_each_spelling_of_a_signal(self):
        for options, number in [("", signal.SIGTERM), ("-9", 9), ("-sigusr1", signal.SIGUSR1),
                                ("-s HUP", signal.SIGHUP)]:
            pid = self.spawn_waiting()
            self.output("kill", *options.split(), pid)
            self.assertEqual(self.zygote("wait", pid).returncode, 128 + number)

    def test_kill_reaches_the_group_and_goes_on_after_a_stranger(self):
        self.write("child", "")
        pid = self.spawn_waiting(script="read line <>fifo & echo $! >child; wait")
        child = int(eventually(lambda: self.contents("child")))
        stranger = str(os.getpid())
        self.check_fails(127, stranger, "kill", "--group", stranger, pid)
        eventually(lambda: state_of(child) is None, "the child to die")
        self.check_fails(127, stranger, "wait", stranger, pid)

    def test_template_is_started_shown_and_stopped(self):
        self.output("start", "env", "--program", "env", "--pool", "2", "--set", "env=A=B")
        self.assertEqual(self.output("run", "--clear-env", "--env", "X=1", "env"), "X=1\nA=B\n")
        status = self.output("status")
        self.assertIn(f"\nengine: {zygotetest.ENGINE}", status)
        self.assertRegex(status, r"\nenv +program +\w+ +ready +\d+ +\d+ +2 +1 +0 ")
        self.output("stop", "env")
        self.check_fails(127, "env", "run", "env")
        self.check_fails(127, "env", "stop", "env")
        self.check_fails(125, "poool", "start", "env", "--program", "env", "--set", "poool=1")

    def template(self, name):
        return next(each for each in self.daemon.status()["templates"] if each["name"] == name)

    def start(self, name, *args):
        self.addCleanup(self.zygote, "stop", name)
        return self.zygote("start", name, *args)

    def test_reload_returns_once_the_new_template_is_ready(self):
        for args in [], ["sh"]:
            old = self.template("sh")
            self.output("reload", *args)
            new = self.template("sh")
            self.assertEqual((new["state"], new["reloading"]), ("ready", False))
            self.assertNotEqual(new["pid"], old["pid"])
        self.check_fails(127, "no template 'gone'", "reload", "gone")

    def test_reload_and_status_show_each_failed_preload(self):
        for name in "ab":
            shutil.copy("/bin/true", self.path(name))
            self.start(name, "--program", "./" + name)
            os.remove(self.path(name))
        result = self.zygote("reload")
        self.assertEqual(result.returncode, 125)
        self.assertRegex(result.stderr.decode(), r"(?s)'a'.*\./a: No such.*'b'.*\./b: No such")
        self.assertRegex(self.output("status"), r"\na: failed: .*:\n    .*\./a: No such")

    def test_mismatch_is_explained_or_refused(self):
        odd = ["--env", "LD_LIBRARY_PATH=/nowhere"]
        self.start("lax", "--program", "true")
        self.assertIn(b"cold: LD_LIBRARY_PATH", self.zygote("run", "--time", *odd, "lax").stderr)
        result = json.loads(self.output("batch", *odd, input=b'{"template": "lax"}'))
        self.assertEqual((result["warm"], result["cold_reason"][:15]), (False, "LD_LIBRARY_PATH"))
        self.assertIn("\nlax: the last cold start: LD_LIBRARY_PATH", self.output("status"))
        self.start("strict", "--program", "true", "--set", "on-mismatch=refuse")
        self.check_fails(126, "refuses that: LD_LIBRARY_PATH", "run", *odd, "strict")

    def test_learn_preloads_what_a_script_imports_unless_it_fails(self):
        self.write("job.py", "import sys, colorsys; print(sys.argv); sys.exit(len(sys.argv) - 3)")
        learn = ["--python", sys.executable, "--learn", "job.py", "--pool", "x"]
        result = self.start("py", *learn, "fails")
        self.assertIn(b"no template is added: 'job.py' exited with status 1", result.stderr)
        self.assertEqual(result.returncode, 125)
        result = self.start("py", *learn)
        self.assertEqual((result.returncode, result.stdout), (0, b"['job.py', '--pool', 'x']\n"))
        self.assertRegex(result.stderr, rb"learned [1-9]\d* module")
        self.output("run", "py", "-c", "import sys; sys.modules['colorsys']")

    def test_long_socket_path_works(self):
        os.symlink(self.daemon.socket, self.path("s" * 200))
        status = self.output("status", "--json", env={"ZYGOTE_SOCKET": self.path("s" * 200)})
        self.assertEqual(json.loads(status)["pid"], self.daemon.process.pid)

    @no_system_daemon
    def test_racing_starts_share_one_new_daemon(self):
        env = self.personal_env()
        starts = [self.begin("start", name, "--program", "/bin/sh", env=env) for name in "ab"]
        said = b"".join(read_until(start.stderr.fileno(), None) for start in starts)
        pids = [int(pid) for pid in re.findall(rb"started a daemon, pid (\d+)", said)]
        try:
            self.assertEqual([start.wait(PATIENCE) for start in starts], [0, 0], said)
            status = json.loads(self.output("status", "--json", env=env))
            self.assertEqual(pids, [status["pid"]])
            self.assertCountEqual([template["name"] for template in status["templates"]], "ab")
            self.assertEqual(os.getsid(pids[0]), pids[0])
            self.assertEqual(os.stat(self.path("zygote")).st_mode & 0o777, 0o700)
            self.assertIn("engine:", self.contents("zygote/zygoted.log"))
        finally:
            for pid in pids:
                os.kill(pid, signal.SIGTERM)
                eventually(lambda: state_of(pid) is None, "the daemon to end")

    @no_system_daemon
    def test_personal_directory_must_be_private(self):
        os.mkdir(self.path("zygote"))
        os.chmod(self.path("zygote"), 0o755)
        for args in ["status"], ["start", "a", "--program", "/bin/sh"]:
            self.check_fails(125, "mode 0700", *args, env=self.personal_env())

    @needs_root
    @no_system_daemon
    def test_personal_socket_must_be_the_users_daemon(self):
        os.chmod(self.directory, 0o755)
        os.mkdir(self.path("zygote"), 0o700)
        os.chown(self.path("zygote"), 54321, 54321)
        os.symlink(self.daemon.socket, self.path("zygote/zygote.sock"))
        # By descriptor, since the build may be in a directory that only root can enter.
        with open(ZYGOTE) as program:
            result = subprocess.run([f"/proc/self/fd/{program.fileno()}", "status"], user=54321,
                                    pass_fds=[program.fileno()], env=self.personal_env(),
                                    capture_output=True, timeout=PATIENCE)
        self.assertIn(b"is not yours, but that of uid 0", result.stderr)
        self.assertEqual(result.returncode, 125)


zygotetest.main()
