# SPDX-License-Identifier: MIT
"""Cases that run the subject (see subject.h) cold and through a template, and compare."""
import json
import os
import re
import select
import subprocess
import sys
import tempfile
import unittest

sys.path.insert(0, sys.path[0] + "/../lib")
from zygotetest import PATIENCE, ZYGOTE, Daemon, eventually

HERE = os.path.dirname(os.path.abspath(__file__))
SUBJECTS = {"program": HERE + "/subject", "library": HERE + "/subject.so"}
TIME_LINE = re.compile(rb"zygote: [^\n]* memory, (?:warm|cold: ([^\n]*))\n\Z")


def for_both_runtimes(cases):
    """Make a test case for each runtime out of a class of methods."""
    for runtime in SUBJECTS:
        name = cases.__name__ + runtime.title()
        members = dict(runtime=runtime, __module__=cases.__module__)
        setattr(sys.modules[cases.__module__], name, type(name, (cases, Case), members))
    return cases


def versioned(path, number):
    with open(path, "rb") as file:
        return file.read().replace(b"version=0000", b"version=%04d" % number)


def state_of(pid):
    """The letter that ps shows, or None."""
    try:
        with open(f"/proc/{pid}/stat") as file:
            return file.read().rpartition(") ")[2][0]
    except (FileNotFoundError, ProcessLookupError):
        return None


def read_line(process):
    assert select.select([process.stdout], [], [], PATIENCE)[0], "waited in vain for output"
    return process.stdout.readline()


class Case(unittest.TestCase):
    """Its template is `subject`, which is also the name that the cold run gets."""
    runtime = "program"
    daemon = None

    @classmethod
    def setUpClass(cls):
        if not Case.daemon:
            Case.daemon = unittest.enterModuleContext(Daemon())

    def setUp(self):
        self.directory = tempfile.mkdtemp(dir=self.daemon.directory)
        self.env = {"PATH": HERE + ":/usr/bin:/bin", "ZYGOTE_SOCKET": self.daemon.socket}
        self.started = False
        self.addCleanup(self.stop)

    def use_own_daemon(self, config=""):
        self.daemon = self.enterContext(Daemon(config))
        self.env["ZYGOTE_SOCKET"] = self.daemon.socket

    def path(self, name):
        return os.path.join(self.directory, name)

    def write(self, name, data):
        """As an installer does: under another name first."""
        with open(self.path(name + ".new"), "wb") as file:
            file.write(data)
            os.fchmod(file.fileno(), 0o755)
        os.rename(self.path(name + ".new"), self.path(name))
        return self.path(name)

    def options(self, env=None, **options):
        """In `env`, None removes a variable."""
        env = {name: value for name, value in {**self.env, **(env or {})}.items()
               if value is not None}
        return {"cwd": self.directory, "env": env, **options}

    def zygote(self, *args, **options):
        return self.daemon.zygote(*args, **self.options(**options))

    def stop(self):
        if self.started:
            self.zygote("stop", "subject")
        self.started = False

    def try_start(self, preload=None, argument="", *settings, code=None, **options):
        self.stop()
        self.started = True
        if preload:
            self.env.update(PRELOAD=preload, WITH=argument)
        code = code or ("subject" if self.runtime == "program" else SUBJECTS["library"])
        return self.zygote("start", "subject", "--" + self.runtime, code, "--pool", "1",
                           *(f"--set={setting}" for setting in settings), **options)

    def start(self, *args, **options):
        result = self.try_start(*args, **options)
        self.assertEqual(result.returncode, 0, result.stderr)

    def check_refused(self, messages, *args):
        result = self.try_start(*args)
        self.assertEqual(result.returncode, 125)
        for message in messages:
            self.assertIn(message, result.stderr.decode())

    def status(self, name="subject"):
        return next((each for each in self.daemon.status()["templates"] if each["name"] == name),
                    None)

    def job(self, *args, template="subject", **options):
        """Its result, with `cold`: the reason that --time gave, or None."""
        result = self.zygote("run", "--time", template, *args, **options)
        line = TIME_LINE.search(result.stderr)
        self.assertTrue(line, result.stderr)
        result.stderr, result.cold = result.stderr[:line.start()], line[1] and line[1].decode()
        return result

    def output(self, *args, **options):
        result = self.job(*args, **options)
        self.assertEqual(result.returncode, 0, result.stderr)
        return result.stdout

    def warm(self, *args, **options):
        result = self.job(*args, **options)
        self.assertEqual((result.returncode, result.cold), (0, None), result.stderr)
        return result.stdout

    def wait_until_warm(self):
        eventually(lambda: self.status()["state"] == "ready", "a new template")

    def cold(self, *args, **options):
        return subprocess.run(["subject", *args], capture_output=True, timeout=4 * PATIENCE,
                              **self.options(**{"stdin": subprocess.DEVNULL, **options}))

    def compare(self, *args, cold=None, status=0, view=bytes, **options):
        """It must start warm, or else for the reason `cold`. Returns the output."""
        expected, got = self.cold(*args, **options), self.job(*args, **options)
        self.assertEqual((got.returncode, view(got.stdout), got.stderr),
                         (expected.returncode, view(expected.stdout), expected.stderr))
        self.assertEqual(got.returncode, status, got.stderr)
        if cold:
            self.assertIn(cold, got.cold or "it started warm")
        else:
            self.assertIsNone(got.cold)
        return got.stdout

    def batch(self, jobs, *args, **options):
        lines = "".join(json.dumps({"template": "subject", "id": number, **job}) + "\n"
                        for number, job in enumerate(jobs))
        result = self.zygote("batch", *args, input=lines.encode(), **options)
        results = sorted(map(json.loads, result.stdout.splitlines()), key=lambda each: each["id"])
        self.assertEqual(len(results), len(jobs), result.stderr)
        return results

    def begin(self, *command, **options):
        """Start a command with pipes for its streams; it ends with the test."""
        pipes = dict(stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
        process = self.enterContext(subprocess.Popen(command, **self.options(**pipes, **options)))
        self.addCleanup(process.kill)
        return process

    def begin_job(self, *args, **options):
        return self.begin(ZYGOTE, "run", "subject", *args, **options)
