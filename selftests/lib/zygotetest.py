# SPDX-License-Identifier: MIT
"""What tests in Python share: TAP output for unittest, and a private daemon.

    #!/usr/bin/python3
    import sys, unittest
    sys.path.insert(0, sys.path[0] + "/../lib")
    import zygotetest

    class Run(unittest.TestCase):
        def test_status_is_the_jobs(self):
            with zygotetest.Daemon("[template no]\\nprogram = false\\n") as daemon:
                self.assertEqual(daemon.zygote("run", "no").returncode, 1)

    zygotetest.main()

A daemon takes a while to start in the guest, so let the cases of a file share one.
"""
import contextlib
import fcntl
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import termios
import time
import unittest

# Tests are installed two levels inside the build.
PREFIX = os.path.dirname(os.path.dirname(os.path.dirname(os.path.abspath(__file__))))
if not os.path.isdir(PREFIX + "/bin"):
    PREFIX = os.path.abspath(os.environ.get("O", PREFIX + "/build"))
ZYGOTE = PREFIX + "/bin/zygote"
ZYGOTED = PREFIX + "/bin/zygoted"
ENGINE = os.environ.get("ZYGOTE_TEST_ENGINE", "plain")
LOOP = os.environ.get("ZYGOTE_TEST_LOOP", "auto")
SEED = int(os.environ.get("ZYGOTE_TEST_SEED", "1"), 0)
IN_GUEST = "ZYGOTE_MODULE" in os.environ
# Seconds; it only ends a failing case.
PATIENCE = 30 * int(os.environ.get("ZYGOTE_TEST_SLOWDOWN", "1"))

# The runner's stdbuf sets these, and nothing that a test starts should have them.
for _name in "LD_PRELOAD", "_STDBUF_O":
    os.environ.pop(_name, None)

# With a controlling terminal, every `zygote run` would give its job a pty. Ctrl-C still arrives.
with contextlib.suppress(OSError), open("/dev/tty") as _terminal:
    if os.getsid(0) != os.getpid():
        fcntl.ioctl(_terminal, termios.TIOCNOTTY)

EVERYONE = "\n[policy everyone]\npeer-user = *\ntemplates = *\nservices = *\n"

needs_root = unittest.skipUnless(os.geteuid() == 0, "needs root")


def eventually(condition, what="the condition"):
    """Poll until condition() gives something true, and return that."""
    deadline, step = time.monotonic() + PATIENCE, 0.001
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"waited in vain for {what}")
        time.sleep(step)
        step = min(2 * step, 0.05)
    return result


class Daemon:
    """A zygoted in a temporary directory: start() and stop() it, or use `with`.

    `directory` is also the test's to write in. `env` is this process's environment with
    ZYGOTE_SOCKET set. `identity` has subprocess's options for it and its clients, and `under` is a
    command to start it with.
    """

    def __init__(self, config="", engine=ENGINE, loop=LOOP, identity=None, under=()):
        self.engine, self.loop, self.identity, self.under = engine, loop, identity or {}, under
        self.directory = tempfile.mkdtemp(prefix="zygote-test.", dir="/tmp")
        os.chmod(self.directory, 0o755)
        os.chown(self.directory, self.identity.get("user", -1), self.identity.get("group", -1))
        self.socket = self.path("socket")
        self.env = dict(os.environ, ZYGOTE_SOCKET=self.socket)
        self.process = None
        with open(self.path("zygote.conf"), "w") as file:
            file.write(config)

    def path(self, name):
        return os.path.join(self.directory, name)

    def log(self):
        with open(self.path("log"), errors="replace") as file:
            return file.read()

    def zygote(self, *args, **options):
        """subprocess.run() the zygote command; by default without input, capturing bytes."""
        defaults = dict(env=self.env, timeout=4 * PATIENCE, stdout=subprocess.PIPE,
                        stderr=subprocess.PIPE, **self.identity)
        if "input" not in options:
            defaults["stdin"] = subprocess.DEVNULL
        return subprocess.run([ZYGOTE, *args], **{**defaults, **options})

    def status(self):
        result = self.zygote("status", "--json")
        assert result.returncode == 0, f"no status: {result.stderr!r}"
        return json.loads(result.stdout)

    def _listens(self):
        assert self.process.poll() is None, f"zygoted ended at its start:\n{self.log()}"
        return os.path.exists(self.socket)

    def start(self):
        with open(self.path("log"), "a") as log:
            self.process = subprocess.Popen(
                [*self.under, ZYGOTED, "--socket", self.socket, "--config",
                 self.path("zygote.conf"), "--engine", self.engine, "--loop", self.loop],
                stdin=subprocess.DEVNULL, stdout=log, stderr=log, **self.identity)
        try:
            eventually(self._listens, "the daemon's socket")
            status = self.status()
            for key, wanted in ("engine", self.engine), ("loop", self.loop):
                assert wanted in ("auto", status[key]), f"wanted {wanted}, got {status[key]}"
        except BaseException:
            self._remove()
            raise
        return self

    def stop(self):
        """SIGTERM must end it with 0, unless the test has waited for `process` itself."""
        try:
            if self.process and self.process.returncode is None:
                os.kill(self.process.pid, signal.SIGTERM)
                status = self.process.wait(PATIENCE)
                assert status == 0, f"zygoted ended with {status}:\n{self.log()}"
        finally:
            self._remove()

    def _remove(self):
        if self.process:
            self.process.kill()
            self.process.wait()
        shutil.rmtree(self.directory, ignore_errors=True)

    def __enter__(self):
        return self.start()

    def __exit__(self, *exception):
        self.stop()


class _TapResult(unittest.TestResult):
    """One line for each case, and for each failure of a class's or module's fixture."""

    def __init__(self):
        super().__init__()
        self.count = 0
        self.problems = None
        self.skip_reason = None

    def _report(self, test, problems, skip_reason=None):
        self.count += 1
        for line in "".join(problems).splitlines():
            print("#", line)
        name = test.id().replace("__main__.", "").replace(".test_", ".")
        skip = f" # SKIP {skip_reason}" if skip_reason and not problems else ""
        print("not ok" if problems else "ok", self.count, name + skip, flush=True)

    def startTest(self, test):
        super().startTest(test)
        self.problems, self.skip_reason = [], None

    def stopTest(self, test):
        super().stopTest(test)
        self._report(test, self.problems, self.skip_reason)
        self.problems = None

    def addError(self, test, err):
        super().addError(test, err)
        if self.problems is None:
            self._report(test, [self.errors[-1][1]])
        else:
            self.problems.append(f"{test}\n{self.errors[-1][1]}")

    addFailure = addExpectedFailure = addError

    def addSubTest(self, test, subtest, err):
        if err:
            self.addError(subtest, err)

    def addSkip(self, test, reason):
        if self.problems is None:
            self._report(test, [], reason)
        self.skip_reason = reason


def main():
    """Run the program's cases, or those whose names contain one of its arguments."""
    loader = unittest.TestLoader()
    loader.testNamePatterns = [f"*{word}*" for word in sys.argv[1:]] or None
    result = _TapResult()
    print("TAP version 13", flush=True)
    loader.loadTestsFromModule(sys.modules["__main__"]).run(result)
    print(f"1..{result.count}")
    sys.exit(0 if result.wasSuccessful() else 1)
