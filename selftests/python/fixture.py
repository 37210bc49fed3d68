# SPDX-License-Identifier: MIT
"""A test case that runs a job cold and through a python template, and compares the two."""
import os
import shutil
import subprocess
import sys
import tempfile
import textwrap
import unittest

sys.path.insert(0, sys.path[0] + "/../lib")
from zygotetest import PATIENCE, ZYGOTE, Daemon, eventually

PYTHON = "/usr/bin/python3"
REAL_HOME = os.path.expanduser("~")

# The same on every machine, and nothing private for a failed case to print. Caches of bytecode
# would be files that the second of two runs finds.
for _name in list(os.environ):
    if not _name.startswith("OPENBLAS_") and _name not in ("PATH", "USER", "LOGNAME"):
        del os.environ[_name]
_home = tempfile.TemporaryDirectory(prefix="zygote-home.", dir="/tmp")
os.environ.update(HOME=_home.name, LANG="C.UTF-8", PYTHONDONTWRITEBYTECODE="1")


def write_file(path, text):
    os.makedirs(os.path.dirname(path), exist_ok=True)
    with open(path, "wb") as file:
        file.write(text if isinstance(text, bytes) else textwrap.dedent(text).encode())
    return path


def state_of(pid):
    """The letter that ps shows, or None for a process that has ended."""
    try:
        with open(f"/proc/{pid}/stat") as file:
            state = file.read().rpartition(") ")[2][0]
    except (FileNotFoundError, ProcessLookupError):
        return None
    return None if state in "ZX" else state


def start_daemon(cleanup, config, files=(), **variables):
    """`files` go into the templates' directory. A variable of None is removed."""
    daemon, saved = Daemon(config), dict(os.environ)
    for name, text in dict(files).items():
        write_file(daemon.path(name), text)
    os.environ.update({name: value for name, value in variables.items() if value is not None})
    for name in (name for name, value in variables.items() if value is None):
        del os.environ[name]
    try:
        daemon.start()
    finally:
        os.environ.clear()
        os.environ.update(saved)
    cleanup(daemon.stop)
    return daemon


def template(name="py", python=PYTHON, **keys):
    return f"[template {name}]\npython = {python}\n" + "".join(
        f"{key.replace('_', '-')} = {value}\n" for key, value in keys.items())


class Case(unittest.TestCase):
    """Jobs run in a directory of their own, which has a link to each of `files`."""
    config = template(preload="json")
    files = {}
    variables = {}
    python = PYTHON
    name = "py"
    maxDiff = None

    @classmethod
    def setUpClass(cls):
        if cls.config:
            cls.daemon = start_daemon(cls.addClassCleanup, cls.config, cls.files, **cls.variables)

    def setUp(self):
        self.directory = tempfile.mkdtemp(prefix="zygote-job.", dir="/tmp")
        self.addCleanup(shutil.rmtree, self.directory)
        for name in self.files:
            os.symlink(self.daemon.path(name), self.path(name))

    def start(self, config, files=(), **variables):
        """A daemon for this case alone."""
        self.daemon = start_daemon(self.addCleanup, config, files, **variables)

    def path(self, name):
        return os.path.join(self.directory, name)

    def write(self, name, text):
        return write_file(self.path(name), text)

    def contents(self, name):
        with open(self.path(name)) as file:
            return file.read()

    def status(self):
        return next(each for each in self.daemon.status()["templates"] if each["name"] == self.name)

    def options(self, env=(), **options):
        env = {name: value for name, value in {**self.daemon.env, **dict(env)}.items()
               if value is not None}
        defaults = dict(cwd=self.directory, env=env, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
        if "input" not in options:
            defaults["stdin"] = subprocess.DEVNULL
        return {**defaults, **options}

    def launch(self, command, shell="", **options):
        """`shell` is a line for sh, with "$@" for the command."""
        prefix = ["sh", "-c", shell, "sh"] if shell else []
        result = subprocess.run(prefix + command, timeout=8 * PATIENCE, **self.options(**options))
        return (result.returncode, *((data or b"").decode(errors="backslashreplace")
                                     for data in (result.stdout, result.stderr)))

    def cold(self, *args, **options):
        return self.launch([self.python, *args], **options)

    def through(self, *args, **options):
        return self.launch([ZYGOTE, "run", self.name, *args], **options)

    def counted(self, start, *args, **options):
        """Run the job through the template, and see that status counts it as that `start`."""
        before = self.status()
        result = self.through(*args, **options)
        after = self.status()
        gained = {kind: after[f"{kind}_starts"] - before[f"{kind}_starts"]
                  for kind in ("warm", "cold")}
        self.assertEqual(gained, {"warm": 0, "cold": 0, start: 1}, (result, after))
        return result

    def warm(self, *args, **options):
        return self.counted("warm", *args, **options)

    def output(self, *args, **options):
        status, out, err = self.warm(*args, **options)
        self.assertEqual((status, err), (0, ""))
        return out

    def same(self, *args, status=0, **options):
        """Warm as cold, and with `status`. Gives what the job printed, on both streams."""
        cold = self.cold(*args, **options)
        self.assertEqual(cold[0], status, cold)
        warm = self.warm(*args, **options)
        for expected, seen in zip(cold[::-1], warm[::-1]):
            self.assertEqual(seen, expected)
        return warm[1] + warm[2]

    def script(self, source, *args, **options):
        self.write("job.py", source)
        return self.same("job.py", *args, **options)

    def falls_back(self, reason, *args, **options):
        """As cold, because it is; and --time says why."""
        result = self.counted("cold", *args, **options)
        self.assertEqual(result, self.cold(*args, **options))
        timed = self.launch([ZYGOTE, "run", "--time", self.name, *args], **options)
        self.assertIn(reason, timed[2].partition("cold: ")[2])
        return result[1] + result[2]

    def becomes_warm(self, *args):
        def was_warm():
            status, out, err = self.launch([ZYGOTE, "run", "--time", self.name, *args])
            return err.endswith("warm\n") and (out,)
        return eventually(was_warm, "a warm start")[0]

    def begin(self, *args, warm=True, **options):
        """Start a job with pipes for its streams; it ends with the test."""
        command = [ZYGOTE, "run", self.name] if warm else [self.python]
        options = self.options(**{"stdin": subprocess.PIPE, **options})
        process = self.enterContext(subprocess.Popen([*command, *args], **options))
        self.addCleanup(process.kill)
        return process


# All that a job can see of how it was started.
SELF_PORTRAIT = """
import sys
print(sorted(set(sys.modules) - set(sys.builtin_module_names)))
print([(key, value if isinstance(value, (str, dict)) else type(value))
       for key, value in vars().items()], getattr(__spec__, "name", None))
import os, _signal
print(sys.argv, getattr(sys, "orig_argv", None), sys.path, sys.executable, sys.prefix, sys.flags)
print(sorted(vars(sys)), sys.excepthook, [type(each).__name__ for each in sys.meta_path])
print([path for path in sys.path_importer_cache if "libexec" in path], sys.exc_info())
print(sorted(item for item in os.environb.items() if item[0] != b"PWD"))
print(sorted(os.listdir("/proc/self/fd")), [_signal.getsignal(each) for each in range(1, 32)])
for stream in sys.stdin, sys.stdout, sys.stderr:
    print(stream, stream.errors, stream.line_buffering, stream.write_through, stream.seekable(),
          stream.buffer, vars(stream))
frame = sys._getframe()
while frame:
    print(frame.f_code.co_filename)
    frame = frame.f_back
def depth(reached):
    try:
        return depth(reached + 1)
    except RecursionError:
        return reached
print(depth(0))
"""
