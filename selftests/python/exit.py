#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""A job's exit does what its user can observe, and leaves the preload's things alone."""
import contextlib
import fcntl
import glob
import gzip
import os
import signal

import fixture
import zygotetest

LIBRARY = zygotetest.PREFIX + "/kselftest/python/farewell.so"
NOISY = """
import sys
class Noisy:
    def __init__(self, name): self.name = name
    def __del__(self): print("finalized", self.name, sys.is_finalizing())
"""


class Exit(fixture.Case):
    config = fixture.template(preload="holder, logging.handlers, multiprocessing.util, ctypes")
    files = {"holder.py": "import os; things = []; log = open(__file__ + '.log', 'a')"}

    def test_statuses(self):
        for argument, status in (("", 0), ("None", 0), ("3", 3), ("-1", 255), ("2 ** 70", 255),
                                 ("True", 1), ("'text'", 1), ("(1, 2)", 1), ("0.0", 1)):
            with self.subTest(argument):
                self.same("-c", f"import sys; sys.exit({argument})", status=status)

    def test_uncaught_exception(self):
        self.script("""
            import atexit, sys
            atexit.register(lambda: print(sys.last_type, "__file__" in globals()))
            print("first")
            raise ValueError("x")
            """, status=1, shell='exec "$@" 2>&1')

    def test_own_excepthook_may_exit(self):
        self.assertEqual(self.script("""
            import atexit, sys
            atexit.register(print, "handler")
            sys.excepthook = lambda *_: exit(9)
            raise ValueError
            """, status=9), "handler\n")

    def test_death_by_signal(self):
        self.same("-c", "import os; os.abort()", status=-signal.SIGABRT)
        self.assertIn("handler", self.script("""
            import atexit
            atexit.register(print, "handler")
            raise KeyboardInterrupt
            """, status=-signal.SIGINT))

    def test_failed_flush_is_120(self):
        for size in 1, 5000:
            self.assertIn("No space left", self.same("-c", f"print('x' * {size})", status=120,
                                                     shell='exec "$@" >/dev/full'))

    def test_order_of_threads_handlers_and_objects(self):
        self.write("own.py", NOISY + "it = Noisy('module')")
        self.assertEqual(self.script(NOISY + """
import atexit, builtins, own, threading, weakref
it = Noisy("main")
cycle = Noisy("cycle"); cycle.itself = cycle
weakref.finalize(Noisy, print, "weakref")
atexit.register(print, "handler")
threading.Thread(target=lambda: (threading.main_thread().join(), print("thread"))).start()
""").split("\n")[:4], ["thread", "handler", "weakref", "finalized module True"])

    def test_objects_are_finalized_after_sys_exit(self):
        self.assertEqual(self.script(NOISY + "it = Noisy(1); sys.exit(2)", status=2),
                         "finalized 1 True\n")

    def test_objects_that_a_preloaded_module_holds(self):
        self.assertEqual(self.script(NOISY + "import holder; holder.things.append(Noisy(1))"),
                         "finalized 1 True\n")

    def test_class_that_cannot_be_hashed(self):
        self.assertEqual(self.script("""
            import holder
            class Meta(type): __hash__ = None
            holder.things.append(Meta("Odd", (), {"__del__": lambda self: print("finalized")})())
            """), "finalized\n")

    def test_files_are_flushed(self):
        self.write("job.py", """
            import gzip, holder, logging.handlers
            mine = open("mine", "w"); mine.write("a")
            holder.things += open("held", "w"), gzip.open("packed", "wt")
            for file in holder.things + [holder.log]:
                file.write("b")
            logging.root.addHandler(
                logging.handlers.MemoryHandler(9, target=logging.FileHandler("log")))
            logging.warning("c")
            """)
        self.output("job.py")
        self.assertEqual([self.contents(name) for name in ("mine", "held", "log")],
                         ["a", "b", "c\n"])
        self.assertEqual(self.contents(self.daemon.path("holder.py.log")), "b")
        with gzip.open(self.path("packed")) as file:
            self.assertEqual(file.read(), b"b")

    def test_c_stdio_is_flushed(self):
        self.assertEqual(self.script("import ctypes; ctypes.CDLL(None).printf(b'C'); print('P')"),
                         "P\nC")

    def test_jobs_library_is_finalized(self):
        self.assertEqual(self.script(f"import ctypes; ctypes.CDLL({LIBRARY!r})"),
                         "handler\ndestructor\n")

    def test_no_lock_outlives_the_job(self):
        self.write("locked", "x")
        self.write("job.py", """
            import ctypes, fcntl, mmap, os, sys
            fcntl.flock(fd := os.open("locked", os.O_RDONLY), fcntl.LOCK_EX)
            if sys.argv[1:]:
                ctypes.CDLL(None).mmap(None, 1, mmap.PROT_READ, mmap.MAP_PRIVATE, fd, None)
            """)
        for args in [[], ["mapped"]] * 5:
            self.assertEqual(self.through("job.py", *args), (0, "", ""))
            with open(self.path("locked")) as file:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)

    def test_no_process_outlives_the_job_for_long(self):
        def members():
            for name in glob.glob("/proc/[0-9]*/stat"):
                with contextlib.suppress(OSError), open(name) as file:
                    yield file.read().rpartition(") ")[2].split()[3]

        session = self.output("-c", "import os; print(os.getsid(0), end='')")
        zygotetest.eventually(lambda: session not in members(), "an empty session")

    def test_replaced_stream_is_flushed(self):
        self.assertEqual(self.script("""
            import io, sys
            sys.stdout = io.TextIOWrapper(sys.stdout.detach())
            print("wrapped")
            """), "wrapped\n")

    def test_daemon_threads_do_not_hold_it_up(self):
        self.assertEqual(self.script("""
            import os, threading
            def spin():
                while True: pass
            for target in spin, os.fdopen(os.pipe()[0]).read:
                threading.Thread(target=target, daemon=True).start()
            print("done")
            """), "done\n")

    def test_multiprocessing_children_are_joined(self):
        self.assertEqual(self.script("""
            import multiprocessing, multiprocessing.util, time
            multiprocessing.Process(target=time.sleep, args=[600], daemon=True).start()
            multiprocessing.util.Finalize(None, print, ["finalizer"], exitpriority=0)
            """), "finalizer\n")

    def test_job_may_run_the_handlers_itself(self):
        source = NOISY + "import atexit; atexit._run_exitfuncs(); it = Noisy(1)"
        self.assertEqual(self.script(source), "finalized 1 True\n")


class SharedCleanUp(fixture.Case):
    config = fixture.template(preload="shared")
    files = {"shared.py": """
        import atexit, ctypes, os, shutil, tempfile
        ctypes.CDLL(%r)
        here = os.path.dirname(__file__)
        directory = tempfile.TemporaryDirectory(dir=here)
        file = tempfile.NamedTemporaryFile(dir=here)
        plain = tempfile.mkdtemp(dir=here)
        atexit.register(shutil.rmtree, plain)
        paths = directory.name, file.name, plain
        """ % LIBRARY}

    def test_preloads_survive_and_the_jobs_go(self):
        for ending, status in (("", 0), ("exit(3)", 3),
                               ("sys.excepthook = lambda *_: exit(4); x", 4),
                               ("import gc; gc.unfreeze()", 0),
                               ("import atexit; atexit._clear(); own.cleanup()", 0)):
            result = self.warm("-c", "import shared, sys, tempfile\n"
                               "own = tempfile.TemporaryDirectory()\n"
                               "print(own.name, *shared.paths)\n" + ending)
            self.assertEqual((result[0], [os.path.exists(path) for path in result[1].split()]),
                             (status, [False, True, True, True]), result)
        self.assertIn("will not run the preload's atexit handlers (1)", self.daemon.log())


zygotetest.main()
