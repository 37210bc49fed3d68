#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""The daemon's socket, its bus and the device are a job's only if its template says so."""
from fixture import ATTEMPT, DEVICE, SHELL, Case, template
from zygotetest import ENGINE, PREFIX, ZYGOTE, main

# The daemon's socket is in plain sight from the first, and behind namespaces from the second.
NEAR = SHELL, "syscalls = default"
FAR = SHELL, "sandbox = yes", f"bind-ro = {PREFIX}"


class Reach(Case):
    config = (template("open", SHELL) + template("near", *NEAR) + template("far", *FAR) +
              template("near-bus", *NEAR, "expose = bus") +
              template("far-bus", *FAR, "expose = bus") +
              template("far-socket", *FAR, "expose = socket") +
              template("filtered", ATTEMPT, "syscalls = any") +
              template("covered", ATTEMPT, "private-tmp = yes") +
              template("device", ATTEMPT, "private-tmp = yes", "expose = device"))

    def works(self, name, command, *options):
        script = f"{ZYGOTE} {command} >/dev/null 2>&1 && echo yes; :"
        return self.sh(name, script, *options) == "yes\n"

    def check_all(self, command, allowed):
        for name in "open", "near", "far", "near-bus", "far-bus", "far-socket":
            self.assertEqual(self.works(name, command), name in allowed, name)

    def test_the_socket(self):
        self.check_all("run open -c :", ("open", "far-socket"))

    def test_a_requests_limits_do_not_lift_the_mark(self):
        self.assertFalse(self.works("near", "status", "--rlimit", "locks=unlimited"))

    def test_a_job_is_told_where_an_exposed_socket_is(self):
        self.assertTrue(self.works("far-socket", "status", "--clear-env"))

    if ENGINE == "module":
        def test_the_bus(self):
            self.check_all("service list", ("open", "near-bus", "far-bus", "far-socket"))

        def test_the_device(self):
            for name, outcome in ("device", "ok"), ("filtered", "EPERM"), ("covered", "EACCES"):
                self.check(name, {f"device:{DEVICE}": outcome})


main()
