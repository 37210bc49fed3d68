#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""zygote.run(), against subprocess.run() where that says what is right."""
import errno
import os
import pathlib
import pickle
import signal
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from subprocess import DEVNULL, PIPE, STDOUT

from fixture import Case, is_gone, open_descriptors
import zygote
from zygotetest import PATIENCE, Daemon, eventually, main, needs_root

PARK = "echo $$ >pid; exec sleep 1000"


def sh(script, *args, **options):
    return zygote.run("sh", ["-c", script, *args], **options)


def output(script, **options):
    return sh(script, stdout=PIPE, text=True, check=True, **options).stdout


class Run(Case):
    def test_matches_subprocess(self):
        both = "echo out; echo err >&2"
        for script, options in [
            (both + "; exit 3", dict(capture_output=True)),
            (both, dict(stdout=PIPE, stderr=STDOUT)),
            (both, dict(stdout=DEVNULL, stderr=PIPE)),
            (both, dict(stdout=DEVNULL, stderr=STDOUT)),
            ("kill -TERM $$", {}),
            ("cat", dict(stdin=PIPE, stdout=PIPE)),
            ("cat", dict(stdin=DEVNULL, stdout=PIPE)),
            ("cat", dict(input=b"", stdout=PIPE)),
            ("cat", dict(input=bytearray(b"\0\xff"), stdout=PIPE)),
            ("cat", dict(input="a\r\nb\rc\n", stdout=PIPE, text=True)),
            ("od -An -tx1", dict(input="\xe9", stdout=PIPE, encoding="latin-1")),
            (r"printf '\377'", dict(stdout=PIPE, errors="replace")),
            ("exit 0", dict(input=bytes(1 << 20))),
            ("yes | head -1", dict(capture_output=True)),
            ("(sleep 0.05; echo late) &", dict(stdout=PIPE)),
            ("pwd -P; umask; ulimit -n", dict(stdout=PIPE)),
            ("pwd -P", dict(stdout=PIPE, cwd=pathlib.Path(self.directory))),
            ('echo "$A-$HOME"', dict(stdout=PIPE, env={"A": "x=\udcff"})),
            ('echo "$A"', dict(stdout=PIPE, env={b"A": b"b"})),
            ("echo $ZYGOTE_SOCKET", dict(stdout=PIPE)),
            ("umask", dict(stdout=PIPE, umask=0o27)),
        ]:
            with self.subTest(script=script, options=list(options)):
                cold = subprocess.run(["/bin/sh", "-c", script], **options)
                warm = sh(script, **options)
                self.assertEqual((warm.returncode, warm.stdout, warm.stderr),
                                 (cold.returncode, cold.stdout, cold.stderr))

    def test_result_describes_the_job(self):
        result = sh("echo $$", capture_output=True)
        self.assertIsInstance(result, subprocess.CompletedProcess)
        self.assertEqual(result.args, ["sh", "-c", "echo $$"])
        self.assertEqual((result.pid, result.warm, result.cold_reason),
                         (int(result.stdout), True, None))
        self.assertGreater(result.usage.wall_time, 0)
        self.assertEqual(pickle.loads(pickle.dumps(result)).usage, result.usage)

    def test_cold_start_is_reported(self):
        result = sh("true", env={"LD_LIBRARY_PATH": self.directory})
        self.assertFalse(result.warm)
        self.assertIn("LD_LIBRARY_PATH", result.cold_reason)

    def test_odd_arguments_arrive(self):
        result = sh('printf "%s|" "$@"', "sh", "", b"\xff\n", pathlib.Path("a b"), stdout=PIPE)
        self.assertEqual(result.stdout, b"|\xff\n|a b|")

    def test_files_and_descriptors_are_passed(self):
        with open(self.write("in", "text")) as source, open(self.path("out"), "w") as out, \
                open(self.path("extra"), "w") as extra:
            sh(f"cat; echo more >/proc/self/fd/{extra.fileno()}", stdin=source,
               stdout=out.fileno(), pass_fds=[extra.fileno()], check=True)
            os.set_inheritable(extra.fileno(), True)
            self.assertEqual(sh(f"test -e /proc/$$/fd/{extra.fileno()}").returncode, 1)
        self.assertEqual((self.contents("out"), self.contents("extra")), ("text", "more\n"))

    def test_closed_stream_stays_closed(self):
        self.assertEqual(self.output_of(
            "os.close(0)\n"
            "result = zygote.run('sh', ['-c', 'test -e /proc/$$/fd/0'], capture_output=True)\n"
            "print(result.returncode)"), "1\n")

    def test_large_input_and_output_do_not_deadlock(self):
        data = os.urandom(4 << 20)
        result = sh("head -c 1000000 /dev/zero >&2; cat", input=data, capture_output=True)
        self.assertTrue((result.stdout, result.stderr) == (data, bytes(1000000)))

    def test_check_raises_with_the_output(self):
        with self.assertRaises(subprocess.CalledProcessError) as caught:
            sh("echo no >&2; exit 7", capture_output=True, text=True, check=True)
        self.assertEqual((caught.exception.returncode, caught.exception.stderr), (7, "no\n"))

    def test_timeout_ends_the_job(self):
        for timeout in 0, 0.1:
            with self.assertRaises(subprocess.TimeoutExpired) as caught:
                sh("exec sleep 1000", timeout=timeout)
            self.assertEqual(caught.exception.timeout, timeout)

        def wrote_in_time():
            with self.assertRaises(subprocess.TimeoutExpired) as caught:
                sh("sleep 1000 & echo $!; wait", stdout=PIPE, timeout=0.3)
            return caught.exception.stdout
        grandchild = int(eventually(wrote_in_time))
        eventually(lambda: is_gone(grandchild))

    def test_options_reach_the_job(self):
        self.assertEqual(output("ulimit -Sn; ulimit -Hn; ulimit -c; nice; echo $0", name="other",
                                rlimit={"nofile": (32, 64), "core": 0}, nice=19, user=None,
                                affinity=os.sched_getaffinity(0), no_new_privs=True),
                         "32\n64\n0\n19\nother\n")

    @needs_root
    def test_identity_reaches_the_job(self):
        self.assertEqual(output("id -u; id -G", group=7, user="nobody", groups=[8, 9], cwd="/"),
                         "65534\n7 8 9\n")

    def test_bad_arguments_name_their_cause(self):
        for kind, message, options in [
            (TypeError, "did you mean 'nice'", dict(nicee=1)),
            (TypeError, "use 'cwd'", dict(chdir="/")),
            (TypeError, "'nice' cannot be of type float", dict(nice=1.5)),
            (ValueError, "from -20 to 19", dict(nice=99)),
            (ValueError, "no such limit", dict(rlimit={"files": 1})),
            (ValueError, "null byte", dict(env={"A": "\0"})),
            (ValueError, "variable name", dict(env={"A=B": "C"})),
            (ValueError, "not both", dict(input=b"", stdin=PIPE)),
            (ValueError, "not both", dict(capture_output=True, stderr=PIPE)),
            (ValueError, "not a descriptor", dict(stdout=STDOUT)),
            (TypeError, "text mode", dict(input="text")),
            (OSError, "Bad file descriptor", dict(pass_fds=[900])),
        ]:
            with self.subTest(options), self.assertRaisesRegex(kind, message):
                sh("true", **options)
        self.assertRaisesRegex(TypeError, "sequence", zygote.run, "sh", "-c true")

    def test_failures_have_step_and_errno(self):
        self.assertRaisesRegex(zygote.NotFoundError, "absent", zygote.run, "absent", stdout=PIPE)
        with self.assertRaises(FileNotFoundError) as caught:
            sh("true", cwd=self.path("absent"))
        for error in caught.exception, pickle.loads(pickle.dumps(caught.exception)):
            self.assertIsInstance(error, zygote.Error)
            self.assertEqual((error.step, error.errno), ("directory", errno.ENOENT))
        with self.assertRaises(zygote.RefusedError) as caught:
            sh("true", rlimit={"nofile": 1 << 40})
        self.assertEqual(caught.exception.errno, errno.EPERM)

    def test_no_descriptor_is_left(self):
        before = open_descriptors()
        sh("cat", input=b"x", capture_output=True)
        self.assertRaises(zygote.Error, zygote.run, "absent", capture_output=True)
        self.assertRaises(subprocess.TimeoutExpired, sh, "sleep 1000", stdout=PIPE, timeout=0)
        self.assertEqual(open_descriptors(), before)

    def test_threads_get_their_own_results(self):
        with ThreadPoolExecutor(8) as threads:
            results = threads.map(lambda n: output("cat", input=str(n)), range(64))
            self.assertEqual(list(results), [str(n) for n in range(64)])

    def test_interrupt_ends_the_job(self):
        caller = self.caller(
            "import signal, time\n"
            "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
            f"try: zygote.run('sh', ['-c', {PARK!r}])\n"
            "except KeyboardInterrupt: print('interrupted', flush=True); time.sleep(1000)")
        job = self.pid_in("pid")
        caller.send_signal(signal.SIGINT)
        self.assertEqual(caller.stdout.readline(), "interrupted\n")
        eventually(lambda: is_gone(job))

    def test_works_on_both_sides_of_a_fork(self):
        self.assertEqual(self.output_of(
            "def status(n): return zygote.run('sh', ['-c', f'exit {n}']).returncode\n"
            "status(1)\n"
            "if not os.fork(): sys.exit(status(2))\n"
            "print(status(3), os.WEXITSTATUS(os.wait()[1]), status(4))"), "3 2 4\n")

    def test_lost_daemon_is_an_error(self):
        with Daemon("[template sh]\nprogram = /bin/sh\n") as daemon:
            def lose():
                job = self.pid_in("pid")
                daemon.status()
                daemon.process.kill()
                daemon.process.wait()
                self.addCleanup(lambda: is_gone(job) or os.kill(job, signal.SIGKILL))
            loser = threading.Thread(target=lose)
            loser.start()
            with self.assertRaisesRegex(zygote.DaemonError, "lost the daemon"):
                sh(PARK, cwd=self.directory, stdout=PIPE, socket=daemon.socket, timeout=PATIENCE)
            loser.join()


main()
