# SPDX-License-Identifier: MIT
"""A daemon for each case, whose services are actor.c unless they say otherwise."""
import json
import os
import re
import signal
import subprocess
import sys
import unittest

HERE = sys.path[0]
sys.path.insert(0, HERE + "/../lib")
from zygotetest import EVERYONE, PATIENCE, ZYGOTE, Daemon, eventually

WHO, EXIT, HOLD, LEAVE, DESTROY, TWICE, GETENV = range(1, 8)
ALICE, BOB = 61001, 61002
ACTOR = f"[template actor]\nlibrary = {HERE}/actor.so\npool = 1\nprefault = no\n"


def service(name, template="actor", **keys):
    """A section. The default attach-timeout could pass in a guest on a busy machine."""
    keys = {"template": template, "attach_timeout": PATIENCE, **keys}
    return f"[service {name}]\n" + "".join(f"{key} = {value}\n" for key, value in keys.items())


def as_user(uid):
    return dict(user=uid, group=uid + 100, extra_groups=[], cwd="/")


def field(pid, key):
    with open(f"/proc/{pid}/status") as file:
        return re.search(rf"^{key}:(.*)", file.read(), re.M)[1].split()


def exists(pid):
    return os.path.exists(f"/proc/{pid}")


def kill(pid, number=signal.SIGKILL):
    pidfd = os.pidfd_open(pid)
    try:
        signal.pidfd_send_signal(pidfd, number)
    finally:
        os.close(pidfd)


def values(output):
    return [item["value"] for item in json.loads(output)]


class Case(unittest.TestCase):
    def boot(self, *sections):
        self.daemon = Daemon(ACTOR + "".join(sections) + EVERYONE).start()
        self.addCleanup(self.daemon.stop)

    def reload(self, *sections, status=0):
        with open(self.daemon.path("zygote.conf"), "w") as file:
            file.write(ACTOR + "".join(sections) + EVERYONE)
        return self.zygote("reload", status=status)

    def touch(self, name):
        open(self.daemon.path(name), "w").close()

    def zygote(self, *args, status=0, **options):
        result = self.daemon.zygote(*map(str, args), text=True, **options)
        self.assertEqual(result.returncode, status, result.stderr + self.daemon.log())
        return result

    def call(self, name, code=WHO, *args, **options):
        return values(self.zygote("service", "--json", "call", name, code, *args, **options).stdout)

    def pid_of(self, name, **options):
        return self.call(name, **options)[0]

    def refusal(self, *args, status=125, **options):
        return self.zygote("service", *args, status=status, **options).stderr

    def begin(self, *args):
        """A service command that runs on in the background."""
        process = subprocess.Popen([ZYGOTE, "service", "--json", "--timeout=0", *map(str, args)],
                                   env=self.daemon.env, text=True, stdin=subprocess.DEVNULL,
                                   stdout=subprocess.PIPE, stderr=subprocess.PIPE)
        self.addCleanup(process.__exit__, None, None, None)
        self.addCleanup(process.kill)
        return process

    def finish(self, process, status=0):
        """Its output, or its errors if it is to fail."""
        output, errors = process.communicate(timeout=2 * PATIENCE)
        self.assertEqual(process.returncode, status, errors + self.daemon.log())
        return errors if status else output

    def records(self, *name, **options):
        output = self.zygote("service", "--json", "status", *name, **options).stdout
        return json.loads(output)["services"]

    def record(self, name):
        record, = self.records(name)
        return record

    def await_record(self, name, **wanted):
        def matching():
            return [record for record in self.records(name) if wanted.items() <= record.items()]
        try:
            return eventually(matching, f"{name} to have {wanted}")[0]
        except AssertionError as error:
            raise AssertionError(f"{error}: {self.records(name)}\n{self.daemon.log()}") from None

    def await_log(self, text):
        eventually(lambda: text in self.daemon.log(), f"'{text}' in the log")

    def assert_record(self, name, **wanted):
        record = self.record(name)
        self.assertEqual({key: record[key] for key in wanted}, wanted)

    def server(self):
        return eventually(lambda: self.daemon.status()["system_server"], "a system server")

    def kill_server(self):
        old = self.server()
        kill(old)
        eventually(lambda: not exists(old), "the system server's end")
        return old
