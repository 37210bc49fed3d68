#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""A short pass over the package: for the guest, and for versions.py to run on each Python."""
import functools
import os
import signal
import sys

from fixture import Case
import zygote
from zygotetest import PATIENCE, main


class Trouble(Exception):
    pass


def throw():
    raise Trouble("why")


class Brief(Case):
    def test_run(self):
        result = zygote.run("py", ["-c", "import sys; print(input(), sys.version); sys.exit(3)"],
                            input="in", capture_output=True, text=True)
        self.assertEqual((result.stdout, result.stderr, result.returncode, result.cold_reason),
                         (f"in {sys.version}\n", "", 3, None))

    def test_executor(self):
        data = os.urandom(1 << 20)
        with zygote.Executor("py") as executor:
            closure = executor.submit(lambda: (data, "cloudpickle" in sys.modules))
            partial = executor.submit(functools.partial(pow, 2), 3)
            module = executor.submit(lambda: functools.lru_cache.__name__)
            raised = executor.submit(throw)
            crashed = executor.submit(signal.raise_signal, signal.SIGKILL)
            self.assertTrue(closure.result(PATIENCE) == (data, False))
        self.assertEqual((partial.result(0), module.result(0)), (8, "lru_cache"))
        self.assertIsInstance(raised.exception(0), Trouble)
        self.assertIn("in throw", str(raised.exception().__cause__))
        self.assertIsInstance(crashed.exception(0), zygote.CallCrashed)


main()
