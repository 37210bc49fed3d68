#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""What depends on the engine, in few enough jobs for an emulated guest."""
import signal

import fixture
import zygotetest


class Basics(fixture.Case):
    config = fixture.template(preload="kept")
    files = {"kept.py": "import os; from sys import stdout; data = os.open(__file__, os.O_RDONLY)"}

    def test_job_sees_what_a_cold_one_does(self):
        self.script("import kept" + fixture.SELF_PORTRAIT, "", "a\nb", b"\xff",
                    shell='trap "" INT HUP; exec "$@"', env={"CALLERS": "own"})

    def test_preloads_objects_are_the_jobs_own(self):
        for _ in range(2):
            self.assertEqual(self.script("""
                import kept, os
                print(os.read(kept.data, 6), file=kept.stdout)
                """), "b'import'\n")

    def test_threads_forks_and_exit(self):
        self.assertEqual(self.script("""
            import atexit, os, threading
            if not os.fork():
                raise SystemExit(3)
            print(os.wait()[1] >> 8, threading.main_thread().native_id == os.getpid())
            atexit.register(print, "handler")
            threading.Thread(target=lambda: (threading.main_thread().join(), print("late"))).start()
            raise SystemExit("text")
            """, status=1), "3 True\nlate\nhandler\ntext\n")

    def test_interrupt_kills_by_signal(self):
        self.assertIn("KeyboardInterrupt", self.same(
            "-c", "import os, time; os.kill(os.getpid(), 2); time.sleep(60)",
            status=-signal.SIGINT))

    def test_option_starts_cold(self):
        self.assertEqual(self.falls_back("option -O", "-O", "-c", "print(__debug__)"), "False\n")


zygotetest.main()
