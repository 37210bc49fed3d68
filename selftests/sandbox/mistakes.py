#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""A sandbox that cannot be had stops its template, and says what is missing."""
import os

from fixture import ATTEMPT, HERE, Case, template
from zygotetest import PATIENCE, Daemon, eventually, main

MISSING = "/no/such/place"
WITH_PATHS = {"read": MISSING, "write": MISSING, "bind": MISSING + ":/mnt",
              "bind-ro": "/usr:" + MISSING, "storage": MISSING + ":/mnt", "workdir": MISSING}


class Mistakes(Case):
    config = template("open", ATTEMPT) + "".join(
        template(key, ATTEMPT, "private-pids = yes", f"{key} = {value}")
        for key, value in WITH_PATHS.items())

    def test_a_path_that_does_not_exist(self):
        for key in WITH_PATHS:
            self.fails(125, MISSING + ": No such file", "run", key)
            self.assertIn(MISSING, self.template(key)["error"])
        self.check("open", {"parent": "ok"})

    def test_a_path_that_goes_later(self):
        os.mkdir(self.path("brief"))
        self.zygote("start", "brief", "--library", HERE + "/attempt.so", "--pool", "0", "--set",
                    "pool-max=0", "--set", "write=brief")
        self.check("brief", {"write:ran": "EACCES"})
        os.rmdir(self.path("brief"))
        self.fails(125, "see the daemon's log", "run", "brief", "write:ran")
        self.assertIn("cannot let jobs write " + self.path("brief"), self.daemon.log())
        self.assertFalse(os.path.exists(self.path("ran")))

    def test_no_job_gets_the_sandbox_from_before_a_reload(self):
        with Daemon(template("box", ATTEMPT)) as daemon:
            self.assertEqual(daemon.zygote("run", "box", "read:/etc").stdout, b"ok\n")
            for path, output in (MISSING, b""), ("/usr", b"EACCES\n"):
                with open(daemon.path("zygote.conf"), "w") as file:
                    file.write(template("box", ATTEMPT, f"read = {path}"))
                daemon.zygote("reload")
                self.assertEqual(daemon.zygote("run", "box", "read:/etc").stdout, output)

    def test_a_job_that_waited_through_such_a_reload_does_not_run(self):
        def configure(*lines):
            self.write("zygote.conf", self.config + template("gated", *lines))
            return self.begin("reload", "gated")

        os.mkfifo(self.path("gate"))
        configure("command = sh -c 'read line <gate'", "storage = .:/mnt").wait()
        job = self.begin("run", "gated", "parent")
        eventually(lambda: self.template("gated")["state"] == "loading", "the job to wait")
        configure(ATTEMPT)
        output, errors = job.communicate(timeout=PATIENCE)
        self.assertEqual((job.returncode, output), (125, ""))
        self.assertIn("changed while it waited", errors)

    def test_a_feature_that_the_kernel_lacks(self):
        for call, key, message in (("landlock_create_ruleset", "read = /usr", "kernel's Landlock"),
                                   ("seccomp", "syscalls = default", "seccomp"),
                                   ("unshare", "network = none", "namespace"),
                                   ("open_tree", "bind = /usr:/mnt", "cannot bind /usr")):
            config = template("box", ATTEMPT, key) + template("open", ATTEMPT)
            with Daemon(config, under=(HERE + "/without", call)) as daemon:
                result = daemon.zygote("run", "box", "parent", text=True)
                self.assertEqual((result.returncode, result.stdout), (125, ""))
                self.assertIn(message, result.stderr)
                self.assertEqual(daemon.zygote("run", "open", "parent").stdout, b"ok\n")

    def test_a_label_that_no_lsm_takes(self):
        self.fails(125, "label 'zygote-unknown'", "run", "--label", "zygote-unknown", "open")

    def test_keys_are_checked_with_the_file(self):
        for lines, message in (
                (["syscalls = -opne"], "no system call 'opne'"),
                (["network = some"], "network"),
                (["expose = all"], "'expose' takes bus, socket and device"),
                (["sandbox = no", "network = none"], "contradicts"),
                (["sandbox = yes", "no-new-privs = no"], "always has no-new-privs"),
                (["bind = /usr:/"], "a target is not /"),
                (["bind = " + ", ".join(["/usr"] * 65)], "more than 64 binds"),
                (["read = " + ", ".join(["/usr"] * 257)], "more than 256 paths"),
                (["syscalls = " + ", ".join(["+read"] * 1025)], "more than 1024 names"),
                (["hostname = " + "x" * 65], "a hostname 64"),
                (["sandbox = yes", "[template child]", "from = box"], "can be no parent")):
            self.assertIn(message, self.check_config(template("box", ATTEMPT, *lines)))


main()
