#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""The state of a job's process: streams, environment, signals, random numbers, its fate."""
import json
import os
import signal
import subprocess

import fixture
import zygotetest
from zygotetest import PATIENCE, eventually


class Process(fixture.Case):
    config = fixture.template(preload="kept, multiprocessing.pool, threading, signal")
    files = {"kept.py": """
        import __main__, logging, os, signal, sys, tempfile, time
        from os import environ
        from sys import argv, stdin, stdout
        logging.basicConfig(format="%(message)s")
        tempfile.gettempdir()
        time.localtime()
        signal.signal(signal.SIGUSR1, lambda *_: print("handled"))
        sys.path.append("plugins")
        try:
            import absent
        except ImportError:
            pass
        source = open(__file__)
        forks = []
        os.register_at_fork(before=lambda: forks.append("before"),
                            after_in_child=lambda: forks.append("child"))
        """}

    def test_kept_references_are_the_jobs(self):
        self.assertEqual(self.script("""
            import kept, logging
            print(kept.argv, kept.environ["OWN"], kept.stdin.read(), vars(kept.__main__) is vars(),
                  file=kept.stdout)
            logging.warning("logged")
            """, input=b"in", env={"OWN": "x"}), "['job.py'] x in True\nlogged\n")

    def test_streams_on_files(self):
        self.write("in", "one\ntwo\n")
        text = self.script("""
            import sys
            print(sys.stdin.seekable(), sys.stdin.tell(), sys.stdin.read(), sys.stdout.tell())
            """, shell='{ echo before; read -r first; "$@"; } <in >out; cat out')
        self.assertEqual(text, "before\nTrue 4 two\n 7\n")

    def test_closed_streams_are_none(self):
        self.assertEqual(self.script(
            "import sys; print(sys.stdin, sys.__stdout__, file=sys.stderr)",
            shell='exec "$@" <&- >&-'), "None None\n")

    def test_terminal_is_line_buffered(self):
        outer, inner = os.openpty()
        self.addCleanup(os.close, outer)
        self.addCleanup(os.close, inner)
        self.assertEqual(self.script("import kept; exit(str(kept.stdout.line_buffering))",
                                     stdout=inner, status=1), "True\n")

    def test_descriptors(self):
        self.write("in", "seven")
        for _ in range(2):
            self.assertIn("seven", self.script("""
                import kept, os
                print(sorted(os.listdir("/proc/self/fd")), os.read(7, 9), kept.source.read(20))
                """, shell='exec "$@" 7<in'))

    def test_environment(self):
        self.assertIn("('JST', 'JST')", self.script("""
            import os, subprocess, tempfile, time
            print(sorted(os.environ.items()), sorted(os.environb), tempfile.gettempdir())
            print(time.tzname, time.timezone, time.localtime(0), flush=True)
            subprocess.run("env | sort", shell=True)
            """, env={"TZ": "JST-9", "TMPDIR": self.directory, "ODD": b"\xff\n=", "PATH": "/bin",
                      "USER": None, "LOGNAME": None}))

    def test_place(self):
        self.write("plugins/plugin.py", "")
        self.assertIn("63 (99, 99)", self.script("""
            import kept, plugin, multiprocessing.process, os, resource, sys
            print(os.getcwd(), sys.path, multiprocessing.process.ORIGINAL_DIR)
            print(os.umask(0), resource.getrlimit(resource.RLIMIT_NOFILE))
            """, shell='umask 077; ulimit -n 99; exec "$@"'))

    def test_signals(self):
        self.write("job.py", """
            import kept, os, signal
            for number in signal.SIGINT, signal.SIGTERM, signal.SIGPIPE, signal.SIGUSR1:
                print(getattr(signal.getsignal(number), "name", "function"))
            os.kill(os.getpid(), signal.SIGUSR1)
            print([line for line in open("/proc/self/status") if line[:6] in ("SigIgn", "SigBlk")])
            """)
        self.assertIn("function\nSIG_DFL\nSIG_IGN\nfunction\nhandled", self.same("job.py"))
        self.assertIn("SIG_IGN\nSIG_IGN\nSIG_IGN\nfunction\nhandled",
                      self.same("job.py", shell='trap "" INT TERM USR1; exec "$@"'))

    def test_fork_hooks_run_once(self):
        self.assertEqual(self.output("-c", "import kept; print(*kept.forks)"), "before child\n")

    def test_multiprocessing(self):
        self.assertEqual(self.script("""
            import multiprocessing as mp
            def square(x): return x * x
            if __name__ == "__main__":
                print(mp.current_process().name, mp.parent_process())
                for method in "fork", "spawn":
                    with mp.get_context(method).Pool(1) as pool:
                        print(pool.map(square, [3]))
            """), "MainProcess None\n[9]\n[9]\n")
        key = "import multiprocessing as mp; print(mp.current_process().authkey.hex())"
        self.assertNotEqual(self.output("-c", key), self.output("-c", key))

    def test_reader_that_leaves_ends_the_job(self):
        self.assertIn("BrokenPipeError", self.script("while True: print('y' * 99999)",
                                                     shell='"$@" | head -c 1'))

    def test_lost_caller_ends_the_job_and_its_children(self):
        job = self.begin("-c", "import os, time; os.fork(); print(os.getpid(), flush=True); "
                               "time.sleep(600)")
        pids = [int(job.stdout.readline()) for _ in range(2)]
        job.kill()
        eventually(lambda: not any(map(fixture.state_of, pids)), "the job's end")

    def test_lost_daemon_is_told(self):
        self.start(fixture.template())
        job = self.begin("-c", "print(flush=True); input()")
        job.stdout.readline()
        self.daemon.status()
        self.daemon.process.kill()
        self.daemon.process.wait()
        self.assertEqual(job.wait(PATIENCE), 125)

    def test_lost_template_is_replaced(self):
        self.start(fixture.template())
        self.output("-c", "")
        os.kill(pid := self.status()["pid"], signal.SIGKILL)
        eventually(lambda: self.status()["pid"] not in (pid, None, 0), "a new template")
        self.assertEqual(self.becomes_warm("-c", "print(1)"), "1\n")
        eventually(lambda: not os.path.exists(f"/proc/{pid}"), "the old one to be reaped")

    def test_thousand_jobs_get_their_own_status(self):
        self.start(fixture.template())
        jobs = "".join(json.dumps({"id": str(n), "template": "py", "args": ["-c", f"exit({n})"]})
                       + "\n" for n in range(1000))
        batch = self.daemon.zygote("batch", "-j", "1000", input=jobs.encode(), cwd=self.directory,
                                   stderr=subprocess.DEVNULL)
        results = {int(each["id"]): (each["exit"], each["warm"])
                   for each in map(json.loads, batch.stdout.splitlines())}
        self.assertEqual(results, {n: (n % 256, True) for n in range(1000)})


class Random(fixture.Case):
    config = None
    draw = "import random, own; print(random.random(), own.generator.random())"

    def draws(self, source):
        self.start(fixture.template(preload="own"), {"own.py": "import random\n" + source})
        os.symlink(self.daemon.path("own.py"), self.path("own.py"))
        return zip(self.output("-c", self.draw).split(), self.output("-c", self.draw).split())

    def test_jobs_differ(self):
        for source in ("random.random()", "random.seed(1); random.seed()",
                       "state = random.getstate(); random.seed(1); random.setstate(state)"):
            self.setUp()
            for one, other in self.draws("generator = random.Random()\n" + source):
                self.assertNotEqual(one, other, source)

    def test_seed_holds(self):
        self.draws("from random import seed; seed(1); random.gauss(0, 1)\n"
                   "generator = random.Random('text')")
        self.same("-c", self.draw + "; print(random.gauss(0, 1), sorted(vars(random.Random)))")


zygotetest.main()
