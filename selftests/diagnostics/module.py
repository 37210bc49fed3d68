#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""What needs a guest: a machine with nothing amiss, the module, cgroups, and calls."""
import os
import unittest

import fixture
import zygotetest
from fixture import AS_ALICE, NO_DEVICE, PREFIX, with_mounts
from zygotetest import Daemon, eventually

EXAMPLES = zygotetest.PREFIX + "/examples"
CGROUPS = "/sys/fs/cgroup"


def setUpModule():
    if not zygotetest.IN_GUEST:
        raise unittest.SkipTest("needs the module and makes cgroups, so only in a guest")


def own_device(mode):
    number = os.stat("/dev/zygote").st_rdev
    return with_mounts(f"{NO_DEVICE}; mknod -m {mode} /dev/zygote c "
                       f"{os.major(number)} {os.minor(number)}")


def abi(step):
    return {"LD_PRELOAD": PREFIX + "/jobs/other-abi.so", "ABI_STEP": str(step)}


class Device(fixture.Checks):
    def test_an_older_module(self):
        self.expect(self.doctor(env=abi(-1)), "module", "warning", "zygoted needs", "install")
        self.assertRegex(self.refused_start(env=abi(-1)),
                         r"has ABI \d+, and zygoted needs \d+; install the module")

    def test_a_newer_module_works(self):
        report = self.doctor(env=abi(1))
        self.expect(report, "module", "note", "with ABI", "upgrade zygoted")
        self.expect(report, "engine", "ok", "module")

    def test_a_container_without_the_device(self):
        report = self.doctor(under=with_mounts(NO_DEVICE))
        self.expect(report, "module", "ok")
        self.expect(report, "device", "warning", "No such file", "container")

    def test_another_device_in_its_place(self):
        self.expect(self.doctor(under=with_mounts("mount --bind /dev/null /dev/zygote")),
                    "device", "warning", "is not zygote.ko's", "remove it")

    def test_a_user_under_seccomp(self):
        self.expect(self.doctor(under=own_device(666) + AS_ALICE + fixture.without("acct")),
                    "device", "warning", "refuses", "CAP_SYS_ADMIN")

    def test_a_user_who_is_given_the_device_after_the_daemons_start(self):
        daemon = Daemon(engine="auto", under=own_device(600) + AS_ALICE)
        os.chown(daemon.directory, 61001, 61001)
        with daemon:
            report = self.doctor(socket=daemon.socket)
            self.expect(report, "device", "warning", "Permission denied", "zygote-module")
            self.expect(report, "engine", "note", "plain")
            self.expect(report, "cgroups", "warning", "not delegated to uid 61001")
            self.expect(report, "user-namespaces", "ok", "uid 61001 can")
            os.chmod(f"/proc/{daemon.process.pid}/root/dev/zygote", 0o666)
            report = self.doctor(socket=daemon.socket)
            self.expect(report, "device", "ok")
            self.expect(report, "engine", "warning", "works by now", "start zygoted again")


class Cgroups(fixture.Checks):
    def inside(self, path):
        os.mkdir(path)
        self.addCleanup(os.rmdir, path)
        return ["/bin/sh", "-ec", f'echo 0 >{path}/cgroup.procs; exec "$@"', "sh"]

    def test_one_of_its_own_one_that_is_shared_and_one_without_controllers(self):
        with open(CGROUPS + "/cgroup.subtree_control", "w") as file:
            file.write("+memory +pids +cpu")
        outer = self.inside(CGROUPS + "/doctor")
        self.expect(self.doctor(under=outer), "cgroups", "ok", "/doctor")
        self.expect(self.doctor(under=outer + ["/bin/sh", "-c", '"$@"; exit', "sh"]), "cgroups",
                    "warning", "other processes", "Delegate=yes")
        self.expect(self.doctor(under=self.inside(CGROUPS + "/doctor/inner")), "cgroups",
                    "warning", "controller", "cgroup.subtree_control")


class Daemons(fixture.Case):
    config = f"""
        [template service]
        program = {EXAMPLES}/counter-service
        pool = 1
        [template client]
        program = {EXAMPLES}/counter-client
        pool = 1
        [template bare]
        program = true
        pool = 0
        [policy alice]
        peer-user = 61001
        templates = client
    """

    def test_nothing_is_amiss(self):
        report = self.doctor(socket=self.daemon.socket)
        self.assertEqual({finding["level"] for finding in report["findings"]}, {"ok"}, report)

    def test_the_module_counts_the_pools_misses(self):
        self.zygote("run", "bare")
        samples = self.metrics()
        self.assertEqual([samples[f"pool_{name}_total", "bare"] for name in ("hits", "misses")],
                         [0, 1])

    def calls(self):
        samples = self.metrics()
        return [samples[f"channel_{name}", ] for name in ("calls_total", "replies_total")]

    def await_endpoints(self, count):
        eventually(lambda: self.metrics()["channel_endpoints", ] == count, "the endpoints")

    def test_calls_are_counted_and_outlast_their_processes(self):
        self.await_embryos("service", 1)
        service = self.begin("run", "service", "counter")
        self.zygote("run", "client", "counter", "1")
        before = self.calls()
        for _ in range(3):
            self.zygote("run", "client", "counter", "1")
        # Each asks the registry, and then the service.
        after = [count + 3 * 2 for count in before]
        self.assertEqual(self.calls(), after)
        self.await_endpoints(2)
        self.assertRegex(self.zygote("top", "-n", "1").stdout, r"channel: 2 endpoints")
        service.terminate()
        service.wait(zygotetest.PATIENCE)
        self.await_endpoints(1)
        self.assertEqual(self.calls(), after)
        self.assertEqual(self.metrics()["pool_hits_total", "service"], 1)
        self.assertNotIn("channel", self.zygote("metrics", **fixture.ALICE).stdout)


zygotetest.main()
