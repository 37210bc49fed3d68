# SPDX-License-Identifier: MIT
"""A daemon with a shell for a template and a log of the test's choice, and a case that uses it."""
import contextlib
import os
import re
import resource
import signal
import subprocess
import sys
import unittest

sys.path.insert(0, sys.path[0] + "/../lib")
from zygotetest import PATIENCE, ZYGOTE, ZYGOTED, Daemon, eventually

# More than a pipe holds, several times over.
MUCH = "head -c 400000 /dev/zero | tr '\\0' '\\n'"


def is_alive(pid):
    try:
        with open(f"/proc/{pid}/stat") as file:
            return file.read().rpartition(") ")[2][0] not in "ZX"
    except (FileNotFoundError, ProcessLookupError):
        return False


def hide_run():
    """Go on in a mount namespace with an empty /run, where no journal but the test's can be."""
    if "ZYGOTE_TEST_OWN_RUN" not in os.environ:
        unshare = ["unshare", "--mount"] + (["--map-root-user"] if os.geteuid() else [])
        if subprocess.run([*unshare, "true"], stderr=subprocess.DEVNULL).returncode:
            return False
        os.environ["ZYGOTE_TEST_OWN_RUN"] = "1"
        script = 'mount -t tmpfs run /run && mkdir -p /run/systemd/journal && exec "$@"'
        os.execvp("unshare", [*unshare, "sh", "-c", script, "sh", sys.executable, *sys.argv])
    return True


def as_journal(stream):
    file = os.fstat(stream.fileno())
    return {"JOURNAL_STREAM": f"{file.st_dev}:{file.st_ino}"}


class ShellDaemon(Daemon):
    def __init__(self, output=None, env=None, max_files=None, program=ZYGOTED):
        # Each embryo takes descriptors, and how far a pool grows depends on timing.
        fixed = "pool-max = 2\n" if max_files else ""
        super().__init__("[template sh]\nprogram = /bin/sh\npool = 2\n" + fixed)
        self.output, self.more_env, self.max_files = output, env or {}, max_files
        self.program = program

    def limit(self):
        resource.setrlimit(resource.RLIMIT_CORE, (0, resource.getrlimit(resource.RLIMIT_CORE)[1]))
        if self.max_files:
            resource.setrlimit(resource.RLIMIT_NOFILE, (self.max_files, self.max_files))

    def start(self):
        with open(self.path("log"), "a") as log:
            self.process = subprocess.Popen(
                [self.program, "--socket", self.socket, "--config", self.path("zygote.conf"),
                 "--engine", self.engine, "--loop", self.loop],
                stdin=subprocess.DEVNULL, stdout=self.output or log, stderr=self.output or log,
                env={**os.environ, **self.more_env}, preexec_fn=self.limit)
        eventually(self._listens, "the daemon's socket")
        return self

    def zygote(self, *args, **options):
        return super().zygote(*args, cwd=self.directory, preexec_fn=self.limit, **options)

    def logger(self):
        """The pid of the one that is alive, or None."""
        with open(f"/proc/{self.process.pid}/task/{self.process.pid}/children") as file:
            children = file.read().split()
        for pid in children:
            with contextlib.suppress(OSError), open(f"/proc/{pid}/comm") as file:
                if file.read() == "zygote-log\n" and is_alive(pid):
                    return int(pid)
        return None


class Case(unittest.TestCase):
    def use(self, **options):
        self.daemon = self.enterContext(ShellDaemon(**options))

    def spawn(self, script, *options):
        result = self.daemon.zygote("spawn", *options, "sh", "-c", script)
        self.assertEqual(result.returncode, 0, result.stderr)
        return self.end_later(int(result.stdout))

    def spawn_many(self, script, count):
        loop = f'for i in $(seq {count}); do "$0" spawn sh -c "$1" || exit; done'
        result = subprocess.run(["sh", "-c", loop, ZYGOTE, script], env=self.daemon.env,
                                capture_output=True, preexec_fn=self.daemon.limit)
        pids = [self.end_later(int(pid)) for pid in result.stdout.split()]
        self.assertEqual(len(pids), count, result.stderr)
        return pids

    def end_later(self, pid):
        with contextlib.suppress(OSError):  # it has ended
            self.addCleanup(self.end, os.pidfd_open(pid), pid)
        return pid

    def end(self, pidfd, pid):
        with contextlib.suppress(ProcessLookupError):
            signal.pidfd_send_signal(pidfd, 0)
            os.killpg(pid, signal.SIGTERM)
        os.close(pidfd)

    def finish(self, script, *options, status=0):
        pid = self.spawn(script, *options)
        self.assertEqual(self.daemon.zygote("wait", str(pid), timeout=PATIENCE).returncode, status)
        return pid

    def gate(self):
        """A command that waits, and a function that lets it go on."""
        path = self.daemon.path(f"gate{len(os.listdir(self.daemon.directory))}")
        os.mkfifo(path)
        fd = os.open(path, os.O_RDWR)
        self.addCleanup(os.close, fd)
        return f"read go <{path}", lambda count=1: os.write(fd, b"\n" * count)

    def await_log(self, text):
        eventually(lambda: text in self.daemon.log(), repr(text))

    def lines_of(self, pid):
        return re.findall(rf"^\S+\[{pid}\]: (.*)$", self.daemon.log(), re.MULTILINE)

    def settle(self):
        """Wait until the log has all that the jobs which have ended left."""
        self.await_log(f"sh[{self.finish('echo settled')}]: settled\n")

    def dropped(self, log, pid, why):
        return sum(map(int, re.findall(rf"job sh\[{pid}\]: (\d+) lines are dropped: {why}", log)))
