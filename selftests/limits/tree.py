#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Where the daemon puts its cgroups, when it cannot, and that it removes them."""
import errno
import glob
import json
import os
import signal
import subprocess

import fixture
import zygotetest
from fixture import GREEDY, cgroup_of, cgroups_in, has_ended, inside, new_cgroup, read, section
from zygotecase import NOBODY
from zygotetest import PATIENCE, Daemon, eventually

AS_NOBODY = ["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"]
CONFIG = section("free") + section("few", "pids-max = 4") + section("small", "memory-max = 16M") + \
    section("boxed", "sandbox = yes", "pids-max = 4") + section("counted", "cgroup = yes")


def trees_in(base):
    return glob.glob(base + "/zygote-jobs-*")


def delegate(cgroup):
    for name in ".", "cgroup.procs", "cgroup.subtree_control", "cgroup.threads":
        os.chown(f"{cgroup}/{name}", 65534, 65534)


@fixture.only_in_guest
class Place(fixture.Case):
    @classmethod
    def setUpClass(cls):
        pass

    def setUp(self):
        self.base = self.enterContext(new_cgroup())

    def start(self, cgroup, config=CONFIG):
        self.daemon = self.enterContext(Daemon(config, under=inside(cgroup)))

    def start_as_nobody(self, cgroup, config=CONFIG):
        self.addCleanup(os.chmod, "/dev/zygote", 0o600)
        os.chmod("/dev/zygote", 0o666)
        self.daemon = Daemon(config, under=inside(cgroup) + AS_NOBODY)
        os.chown(self.daemon.directory, 65534, 65534)
        self.enterContext(self.daemon)
        self.daemon.identity = NOBODY

    def test_it_moves_only_when_first_needed_and_leaves_no_tree(self):
        self.start(self.base)
        job = self.zygote("spawn", "free", "sleep", "0").stdout.strip()
        ours = self.daemon.process.pid, self.ready("free"), job
        self.assertEqual((set(map(cgroup_of, ours)), cgroups_in(self.base)), ({self.base}, []))
        self.expect((("few", "children 4"), "pids-max"), (("small", "allocate 24"), "memory-max"))
        self.assertEqual(set(map(cgroup_of, ours)), {self.base + "/zygote-daemon"})
        self.assertEqual(len(trees_in(self.base)), 1)
        self.daemon.stop()
        self.assertEqual(trees_in(self.base), [])

    def test_a_configured_one_leaves_the_daemon_where_it_is(self):
        other = self.enterContext(new_cgroup())
        self.start(self.base, f"[daemon]\ncgroup = {other}\n" + CONFIG)
        job = self.zygote("spawn", "few", "sleep", "0").stdout.strip()
        self.assertRegex(cgroup_of(job), f"^{other}/zygote-jobs-.{{6}}/few-\\d+/\\d+$")
        self.assertEqual(cgroup_of(self.daemon.process.pid), self.base)

    def test_it_moves_no_stranger_and_works_once_that_is_gone(self):
        stranger = self.enterContext(subprocess.Popen([GREEDY, "sleep", "0"]))
        self.addCleanup(stranger.kill)
        fixture.write(self.base + "/cgroup.procs", str(stranger.pid))
        self.start(self.base)
        self.fails(125, f"other processes than the daemon's, such as pid {stranger.pid}; give",
                   "run", "few")
        self.assertEqual(cgroups_in(self.base), [])
        stranger.kill()
        stranger.wait()
        self.warm("few")

    def test_a_missing_controller_is_named(self):
        self.start(self.enterContext(new_cgroup(self.base, "+pids")))
        for _ in "before the tree is made", "and after":
            self.fails(125, "'memory-max' needs the memory controller", "run", "small")
            self.expect((("few", "children 4"), "pids-max"))
        result = self.zygote("run", "--cpu-max", "1", "few", "say", "1", status=126)
        self.assertIn("'cpu-max' needs cpu.max of the cpu controller", result.stderr)
        self.assertEqual(result.stdout, "")

    def test_a_users_daemon_needs_delegation(self):
        self.start_as_nobody(self.base)
        self.fails(125, f"{self.base} is not delegated to uid 65534", "run", "few")
        delegate(self.base)
        self.expect((("few", "children 3"), None), (("few", "children 4"), "pids-max"),
                    (("boxed", "children 4"), "pids-max"),
                    (("counted", "allocate 24", {"memory-max": "16M"}), "memory-max"))

    def test_a_users_daemon_must_be_inside_what_is_delegated(self):
        other = self.enterContext(new_cgroup())
        delegate(other)
        self.start_as_nobody(self.base, f"[daemon]\ncgroup = {other}\n" + CONFIG)
        self.fails(125, "start the daemon inside the cgroup that is delegated", "run", "few")

    def test_a_dead_daemons_jobs_end_unless_detached_and_a_live_ones_stay(self):
        config = f"[daemon]\ncgroup = {self.base}\n" + CONFIG
        home = self.enterContext(new_cgroup())
        self.start(home, config)
        alive = self.begin_job("few", "say", "1", "sleep", "0")
        self.start(home, config)
        attached = self.begin_job("few", "leave", "2", "say", "1", "sleep", "0")
        detached = cgroup_of(self.zygote("spawn", "counted", "sleep", "0").stdout.strip())
        self.daemon.process.kill()
        self.daemon.process.wait()
        self.assertEqual(attached.wait(PATIENCE), 125)
        self.assertFalse(has_ended(attached.stdout))

        self.start(home, config)
        self.warm("few")
        self.assertTrue(has_ended(attached.stdout))
        self.assertFalse(has_ended(alive.stdout))
        nursery = os.path.dirname(detached)
        self.assertEqual(cgroups_in(os.path.dirname(nursery)), [nursery])
        self.assertEqual(cgroups_in(nursery), [detached])
        alive.kill()


@fixture.only_in_guest
class Removal(fixture.CgroupCase):
    config = CONFIG + section("sh", "cgroup = yes", program="sh") + \
        section("reloaded", "pids-max = 8")

    def cgroups_of(self, name):
        return glob.glob(f"{self.base}/zygote-jobs-*/{name}-*/*/")

    def expect_only_embryos(self, name):
        def is_tidy():
            cgroups = self.cgroups_of(name)
            return len(cgroups) == self.template(name)["embryos"] > 0 and cgroups

        return eventually(is_tidy, f"the cgroups of {name} to be removed")

    def test_those_of_jobs_that_ended_or_never_started(self):
        lines = [("boxed", ""), ("boxed", "", {"rlimit": "nofile=unlimited"}),
                 ("boxed", "", {"workdir": "/absent"}), ("boxed", "children 4")]
        results = self.results(*lines * 6)
        self.assertEqual([(each.get("step"), each.get("limit")) for each in results],
                         [(None, None), ("limits", None), ("directory", None),
                          (None, "pids-max")] * 6)
        self.expect_only_embryos("boxed")

    def test_that_of_an_embryo_that_died(self):
        self.warm("few")
        cgroup, *_ = self.expect_only_embryos("few")
        fixture.write(cgroup + "cgroup.kill", "1")
        eventually(lambda: not os.path.exists(cgroup), "its removal")
        self.warm("few")

    def test_a_fork_that_fails_leaves_none(self):
        self.warm("counted")
        nursery = os.path.dirname(self.expect_only_embryos("counted")[0].rstrip("/"))
        fixture.write(nursery + "/pids.max", "0")
        results = self.results(*[("counted", "")] * 12)
        self.assertIn(errno.EAGAIN, [result.get("errno") for result in results])
        eventually(lambda: len(cgroups_in(nursery)) <= 1, "no more than that of a fork under way")
        fixture.write(nursery + "/pids.max", "max")
        self.warm("counted")

    def test_one_that_a_job_has_made_more_in(self):
        cgroup = self.warm("sh", "-c", "own=/sys/fs/cgroup$(sed -n s/^0:://p /proc/self/cgroup); "
                           "mkdir -p $own/a/b; echo 0 >$own/a/b/cgroup.procs; sleep 1000 & "
                           "echo $own").strip()
        eventually(lambda: not os.path.exists(cgroup), "its removal")

    def test_an_instances_goes_with_its_last_job_and_new_limits_hold_at_once(self):
        job = int(self.zygote("spawn", "reloaded", "sleep", "0").stdout)
        cgroup = cgroup_of(job)
        self.expect((("reloaded", "children 4"), None))
        self.write("zygote.conf", self.config.replace("pids-max = 8", "pids-max = 2"))
        self.daemon.process.send_signal(signal.SIGHUP)
        eventually(lambda: "'reloaded': reloading" in self.daemon.log(), "the reload")
        self.expect((("reloaded", "children 4"), "pids-max"))
        eventually(lambda: cgroups_in(os.path.dirname(cgroup)) == [cgroup], "the embryos' to go")
        self.assertEqual(read(cgroup + "/cgroup.procs"), f"{job}\n")
        self.zygote("kill", str(job))
        eventually(lambda: not os.path.exists(os.path.dirname(cgroup)), "the instance's to go")
        self.assertEqual(json.loads(self.zygote("ps", "--json").stdout)["jobs"], [])


zygotetest.main()
