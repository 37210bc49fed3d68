#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Each namespace: what it hides, that each job has its own, and that jobs end as outside."""
import os
import signal
import socket

from fixture import ATTEMPT, SHELL, SYSTEM, Case, Unprivileged, template
from zygotecase import status_of
from zygotetest import PATIENCE, Daemon, eventually, main

KINDS = "net", "mnt", "pid", "ipc", "uts"


class Namespaces(Case):
    config = (template("open", ATTEMPT) + template("offline", ATTEMPT, "network = none") +
              template("tmp", ATTEMPT, "private-tmp = yes") +
              template("pids", ATTEMPT, "private-pids = yes") +
              template("ipc", ATTEMPT, "private-ipc = yes") +
              template("box", SHELL, "sandbox = yes", "hostname = box", SYSTEM) +
              template("bare", SHELL, "sandbox = yes", "network = host", "private-uts = no"))

    def test_no_network(self):
        port = self.enterContext(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
        name = f"zygote-test/{os.getpid()}"
        self.enterContext(socket.create_server("\0" + name, family=socket.AF_UNIX))
        attempts = f"connect:{port}", f"abstract:{name}"
        self.check("open", dict.fromkeys(attempts, "ok"))
        self.check("offline", dict.fromkeys(attempts, "ECONNREFUSED"))

    def test_an_offline_job_has_a_loopback_of_its_own(self):
        self.check("offline", {"listen:8000": "ok", "connect:8000": "ok"})

    def test_private_tmp(self):
        outside = "read:" + self.path("zygote.conf")
        self.check("open", {outside: "ok"})
        made = [f"{directory}/zygote-test.{os.getpid()}" for directory in ("/tmp", "/var/tmp")]
        self.check("tmp", {outside: "ENOENT", **{f"write:{path}": "ok" for path in made}})
        self.check("tmp", {f"read:{path}": "ENOENT" for path in made})
        self.assertFalse(any(map(os.path.exists, made)))

    def test_private_pids(self):
        attempts = f"find:{os.getpid()}", f"read:/proc/{os.getpid()}/status"
        self.check("open", dict.fromkeys(attempts, "ok"))
        self.check("pids", dict(zip(attempts, ("ESRCH", "ENOENT"))))

    def test_private_ipc(self):
        key, file = 0x7a790000 + os.getpid() % 0x10000, f"/dev/shm/zygote-test.{os.getpid()}"
        self.check("open", {f"make-segment:{key}": "ok", f"write:{file}": "ok"})
        try:
            for _ in range(2):
                self.check("ipc", {f"remove-segment:{key}": "ENOENT", f"make-segment:{key}": "ok",
                                   f"read:{file}": "ENOENT"})
        finally:
            self.check("open", {f"remove-segment:{key}": "ok", f"unlink:{file}": "ok"})

    def test_hostname(self):
        script = "read name </proc/sys/kernel/hostname; echo $name"
        self.assertEqual(self.sh("bare", script), socket.gethostname() + "\n")
        self.assertEqual(self.sh("box", script), "box\n")

    def test_each_job_has_its_own(self):
        links = [f"/proc/self/ns/{kind}" for kind in KINDS]
        script = f"echo $(readlink {' '.join(links)}); exec sleep 1000"
        seen = [self.start_sh("box", script)[1].split() for _ in range(2)]
        self.assertEqual(len({*seen[0], *seen[1], *map(os.readlink, links)}), 3 * len(KINDS))

    def test_a_key_overrides_the_preset(self):
        self.assertEqual(self.sh("bare", "readlink /proc/self/ns/net"),
                         os.readlink("/proc/self/ns/net") + "\n")

    def test_status_and_signals_are_as_outside(self):
        self.zygote("run", "box", "-c", "exit 42", status=42)
        for number in signal.SIGTERM, signal.SIGKILL, signal.SIGUSR1:
            self.zygote("run", "box", "-c", f"kill -{number} $$; sleep 1000", status=-number)
        process, _ = self.start_sh("box", "echo; exec sleep 1000")
        process.terminate()
        self.assertEqual(process.wait(PATIENCE), -signal.SIGTERM)

    def test_the_pid_that_is_reported_is_the_jobs_outside(self):
        pid = int(self.zygote("spawn", "box", "-c", "exec sleep 1000").stdout)
        with open(f"/proc/{pid}/status") as file:
            self.assertEqual(status_of(file.read())["NSpid"].split()[-2:], [str(pid), "2"])
        self.assertIn(str(pid), self.zygote("ps").stdout.split())
        self.zygote("kill", str(pid))
        self.zygote("wait", str(pid), status=128 + signal.SIGTERM)

    def test_what_a_job_started_ends_with_it(self):
        process, _ = self.start_sh("box", "(setsid sh -c 'echo; exec sleep 1000' &); sleep 1000")
        process.terminate()
        self.assertEqual(process.communicate(timeout=PATIENCE)[0], "")

    def test_orphans_are_reaped(self):
        self.sh("box", "pid=$(sh -c 'true & echo $!'); while [ -e /proc/$pid ]; do :; done",
                "--timeout", str(PATIENCE))

    def test_the_init_is_out_of_the_jobs_reach(self):
        self.assertEqual(self.sh("bare", "kill -KILL 1; cat /proc/1/mem /proc/1/environ 2>&1 |"
                                         "grep -c 'Permission denied'"), "2\n")

    def test_a_cold_start_is_in_the_sandbox_too(self):
        script = "echo $$; read name </proc/sys/kernel/hostname; echo $name; ls / 2>&1"
        output = self.cold("", "--env", "MALLOC_PERTURB_=1", "box", "-c", script + "; :")
        self.assertRegex(output, "^2\nbox\n.*Permission denied")

    def test_a_stopped_template_leaves_no_process(self):
        def children():
            with open(f"/proc/{daemon.process.pid}/task/{daemon.process.pid}/children") as file:
                return set(file.read().split())

        with Daemon(identity=self.identity) as daemon:
            before = children()
            daemon.zygote("start", "sh", "--program", "sh", "--set", "private-pids=yes", check=True)
            self.assertEqual(daemon.zygote("run", "sh", "-c", "echo $$").stdout, b"2\n")
            daemon.zygote("stop", "sh", check=True)
            eventually(lambda: children() == before, "its processes to go")


class NamespacesWithoutRoot(Unprivileged, Namespaces):
    pass


main()
