#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""What crosses between an Executor and its children, and how a call fails."""
import dataclasses
import enum
import os
import random
import signal
import sys
import threading
import time
import xml.dom.minidom
from unittest import mock

from fixture import Case
import zygote
from zygotetest import PATIENCE, SEED, main, needs_root

FACTOR = 3


def factorial(n):
    return n * factorial(n - 1) if n else 1


@dataclasses.dataclass
class Point:
    x: int

    def scaled(self):
        return Point(self.x * FACTOR)


class Colour(enum.Enum):
    RED = 1


class Trouble(Exception):
    pass


class NeedsTwo(Exception):
    def __init__(self, first, second):
        super().__init__(first)


class Unloadable:
    def __reduce__(self):
        return int, ("not a number",)


def throw(error):
    raise error


class Calls(Case):
    def setUp(self):
        super().setUp()
        self.executor = zygote.Executor("py", 2)
        self.addCleanup(self.executor.shutdown)

    def call(self, function, /, *args, **kwargs):
        return self.executor.submit(function, *args, **kwargs).result(PATIENCE)

    def failure(self, kind, function, *args):
        """The call is to fail alone."""
        futures = self.executor.submit(function, *args), self.executor.submit(abs, -1)
        self.assertIsInstance(futures[0].exception(PATIENCE), kind)
        self.assertEqual(futures[1].result(PATIENCE), 1)
        return futures[0].exception()

    def test_functions_of_every_kind_run(self):
        offset = 4

        def closure(a, b=2, *, fn=1) -> int:
            return a + b + fn + offset + closure.extra
        closure.extra = 100

        def unbound():
            try:
                return later
            except NameError:
                return "unbound"

        self.assertEqual(self.call(pow, 2, 5), 32)
        self.assertEqual(self.call(lambda x: [x * FACTOR for _ in "a"], 2), [6])
        self.assertEqual(self.call(factorial, 5), 120)
        self.assertEqual(self.call(closure, 1, fn=10), 117)
        self.assertEqual(self.call(unbound), "unbound")
        self.assertEqual(self.call(lambda: xml.dom.minidom.Text.__name__), "Text")
        self.assertEqual(self.call(lambda n: lambda: n + offset, 1)(), 5)
        later = None

    def test_classes_come_back_as_themselves(self):
        method = Point.scaled
        self.assertEqual(self.call(Point(2).scaled), Point(6))
        self.assertIs(self.call(lambda: Colour.RED), Colour.RED)
        self.assertEqual(self.call(dataclasses.asdict, Point(2)), {"x": 2})
        self.assertIs(Point.scaled, method)

    def test_child_is_fresh_warm_and_light(self):
        def look():
            seen, sys.mark = hasattr(sys, "mark"), True
            return seen, {"zygote", "cloudpickle", "typing", "traceback"} & sys.modules.keys()
        self.assertEqual([self.call(look), self.call(look)], [(False, set())] * 2)
        template, = (each for each in self.daemon.status()["templates"] if each["name"] == "py")
        self.assertEqual(template["cold_starts"], 0)

    def test_child_needs_nothing_installed(self):
        bare = [entry for entry in sys.path if entry.startswith(os.path.dirname(os.__file__)) and
                "-packages" not in entry]
        with mock.patch.object(sys, "path", bare):
            self.assertEqual(self.call(Point(1).scaled), Point(3))
            self.failure(ModuleNotFoundError, __import__, "cloudpickle")

    def test_child_has_the_callers_state_at_submit(self):
        self.write("helper.py", "VALUE = 9")
        self.addCleanup(os.chdir, os.getcwd())
        os.chdir(self.directory)
        path = [self.directory, *sys.path]
        with mock.patch.dict(os.environ, MARK="set"), mock.patch.object(sys, "path", path):
            future = self.executor.submit(lambda: (
                os.getcwd(), os.environ["MARK"], sys.path, __import__("helper").VALUE,
                sys.stdin.read()))
        os.chdir("/")
        self.assertEqual(future.result(PATIENCE), (self.directory, "set", path, 9, ""))

    def test_options_apply_to_each_call(self):
        with zygote.Executor("py", cwd=self.directory, env={**os.environ, "A": "b"}, nice=19,
                             rlimit={"fsize": 0}) as executor:
            future = executor.submit(lambda: (os.getcwd(), os.environ["A"], os.nice(0)))
        self.assertEqual(future.result(0), (self.directory, "b", 19))
        self.assertRaisesRegex(ValueError, "nice", zygote.Executor, "py", nice=99)
        self.assertRaisesRegex(ValueError, "max_workers", zygote.Executor, "py", 0)
        self.assertRaisesRegex(ValueError, "timeout", zygote.Executor, "py", timeout=0)

    @needs_root
    def test_call_runs_as_another_user(self):
        with zygote.Executor("py", user="nobody", cwd="/") as executor:
            self.assertEqual(executor.submit(lambda: os.getuid()).result(PATIENCE), 65534)

    def test_values_of_any_size_cross(self):
        generator = random.Random(SEED)
        sizes = [0, 16 << 20] + [generator.getrandbits(bits) for bits in range(8, 22, 2)]
        values = [generator.randbytes(size) for size in sizes]
        results = self.executor.map(lambda data: data[::-1], values, timeout=4 * PATIENCE)
        self.assertTrue(list(results) == [data[::-1] for data in values])

    def test_exception_has_its_traceback_as_cause(self):
        error = self.failure(Trouble, throw, Trouble("why", 2))
        self.assertEqual(error.args, ("why", 2))
        self.assertIsInstance(error.__cause__, zygote.RemoteTraceback)
        self.assertIn("in throw\n    raise error", str(error.__cause__))
        self.assertNotIn("_child", str(error.__cause__))
        self.failure(KeyboardInterrupt, throw, KeyboardInterrupt())

    def test_crash_and_exit_fail_one_future(self):
        error = self.failure(zygote.CallCrashed, signal.raise_signal, signal.SIGKILL)
        self.assertEqual(error.signal, signal.SIGKILL)
        self.assertIn("signal 9", str(error))
        self.assertEqual(self.failure(zygote.CallExited, os._exit, 0).returncode, 0)
        self.assertEqual(self.failure(zygote.CallExited, sys.exit, 5).returncode, 5)

    def test_timeout_fails_the_future(self):
        with zygote.Executor("py", timeout=0.1) as executor:
            error = executor.submit(time.sleep, 1000).exception(PATIENCE)
        self.assertIsInstance(error, zygote.CallTimedOut)
        self.assertEqual(error.timeout, 0.1)

    def test_pickling_failures_say_which_part(self):
        lock, unloadable = threading.Lock(), Unloadable()
        for part, message, function, *args in [
            ("function", "cannot be pickled", lambda: lock),
            ("function", "cannot be unpickled", lambda: unloadable),
            ("arguments", "cannot be pickled", id, lock),
            ("arguments", "cannot be unpickled", id, unloadable),
            ("result", "cannot be pickled", lambda: threading.Lock()),
            ("result", "cannot be unpickled", Unloadable),
            ("exception", "cannot be pickled", lambda: throw(Trouble(threading.Lock()))),
            ("exception", "cannot be unpickled", lambda: throw(NeedsTwo(1, 2))),
        ]:
            with self.subTest(part=part, message=message):
                error = self.failure(zygote.CallPicklingError, function, *args)
                self.assertEqual(error.part, part)
                self.assertIn(f"{part} {message}", str(error))
                if part == "exception":
                    self.assertIn("in throw", str(error.__cause__))

    def test_reply_cut_short_is_no_result(self):
        def die_replying(length):
            whole = b"".join(len(field).to_bytes(8, "little") + field
                             for field in (b"returned", b"", b"K\x07."))
            os.write(3, whole[:length])
            os._exit(9)
        self.assertEqual(self.call(die_replying, 35), 7)
        for future in [self.executor.submit(die_replying, n) for n in (1, 8, 16, 24, 25, 32, 34)]:
            self.assertIsInstance(future.exception(PATIENCE), zygote.CallExited)

    def test_call_that_forks_answers_once(self):
        self.assertEqual(self.call(lambda: "parent" if os.fork() and os.wait() else "copy"),
                         "parent")

    def test_missing_template_fails_the_future(self):
        with zygote.Executor("absent") as executor:
            error = executor.submit(len, bytes(1 << 20)).exception(PATIENCE)
        self.assertIsInstance(error, zygote.NotFoundError)

    def test_map_keeps_order_and_chunks(self):
        self.assertEqual(list(self.executor.map(pow, range(5), [2] * 9)), [0, 1, 4, 9, 16])
        results = list(self.executor.map(lambda n: (n, os.getpid()), range(5), chunksize=2))
        self.assertEqual([n for n, _ in results], list(range(5)))
        self.assertEqual(len({pid for _, pid in results}), 3)


main()
