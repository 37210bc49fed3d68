#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Each finding of zygote doctor, with its condition made real. module.py has those of a guest."""
import ctypes
import itertools
import os
import resource
import signal

import fixture
import zygotetest
from fixture import ALICE, AS_ALICE, NO_MODULE, ZYGOTE, run, with_mounts, without
from zygotetest import Daemon, needs_root

PR_SET_THP_DISABLE = 41


def limited(*limits):
    return ["/usr/bin/prlimit", *limits]


class WithoutDaemon(fixture.Checks):
    def test_a_named_socket_with_no_daemon_is_an_error_and_the_rest_is_still_checked(self):
        report = self.doctor()
        self.expect(report, "socket", "error", "no-socket", "start zygoted")
        self.assertEqual(report["view"], "caller")
        self.assertEqual([finding["check"] for finding in report["findings"]], [
            "socket", "module", "device", "engine", "io_uring", "cgroups", "landlock",
            "huge-pages", "descriptors", "processes", "watches", "metrics", "user-namespaces"])

    @needs_root
    def test_the_users_own_daemon_need_not_run_yet(self):
        report = self.doctor(under=with_mounts("mount -t tmpfs none /run"),
                             env={"ZYGOTE_SOCKET": "", "XDG_RUNTIME_DIR": "/run"})
        self.expect(report, "socket", "note", "/run/zygote/zygote.sock", "zygote start")

    def test_hidden_system_calls(self):
        report = self.doctor(under=without("io_uring_setup") + without("madvise") +
                             without("landlock_create_ruleset"))
        self.expect(report, "io_uring", "warning", "epoll", "io_uring_disabled")
        self.expect(report, "landlock", "warning", "'read' or 'write'", "5.13")
        self.expect(report, "huge-pages", "warning", "MADV_COLLAPSE", "6.1")

    @needs_root
    def test_user_namespaces_matter_only_without_root(self):
        self.expect(self.doctor(under=without("unshare")), "user-namespaces", "ok", "not needed")
        self.expect(self.doctor(under=AS_ALICE + without("unshare")), "user-namespaces",
                    "warning", "sandboxes", "user.max_user_namespaces")

    def test_huge_pages_that_the_parent_has_turned_off(self):
        prctl = ctypes.CDLL(None).prctl
        report = self.doctor(
            preexec_fn=lambda: prctl(PR_SET_THP_DISABLE, *map(ctypes.c_ulong, (1, 0, 0, 0))))
        self.expect(report, "huge-pages", "warning", "fork slowly")

    def test_limits_at_what_is_wanted_and_one_below(self):
        if 0 <= resource.getrlimit(resource.RLIMIT_NOFILE)[1] < 4096:
            self.skipTest("needs 4,096 descriptors")
        report = self.doctor(under=limited("--nofile=64:4096"))
        self.expect(report, "descriptors", "ok", "4096")
        report = self.doctor(under=limited("--nofile=4095"))
        self.expect(report, "descriptors", "warning", "4095", "LimitNOFILE")

    @needs_root
    def test_processes_and_watches_at_what_is_wanted_and_one_below(self):
        for less, level in (0, "ok"), (1, "warning"):
            report = self.doctor(under=limited(f"--nproc={1024 - less}") + with_mounts(
                f"cd /proc/sys/fs/inotify; mount -t tmpfs none .; cd /\n"
                f"echo {8192 - less} >/proc/sys/fs/inotify/max_user_watches"))
            self.expect(report, "processes", level, str(1024 - less))
            self.expect(report, "watches", level, str(8192 - less))

    @needs_root
    def test_no_cgroup_v2_and_no_module(self):
        under = with_mounts(NO_MODULE + "; mount -t tmpfs none /sys/fs/cgroup")
        report = self.doctor(under=under)
        self.expect(report, "cgroups", "warning", "cgroup", "Delegate=yes")
        self.expect(report, "module", "warning", "not loaded", "modprobe zygote")
        self.expect(report, "device", "note")
        self.assertRegex(self.refused_start(*under), "not loaded; load it.*modprobe zygote")

    def test_the_text_has_each_finding_and_its_remedy(self):
        result = run(*without("landlock_create_ruleset"), ZYGOTE, "doctor")
        self.assertEqual(result.returncode, 2)
        self.assertRegex(result.stdout, r"\nwarning +landlock +templates.*\n +remedy: use Linux")

    def test_a_template_needs_a_daemon_and_its_name_stays_text(self):
        self.expect(self.doctor('a"\x1b\n\udcff'), "template", "error", r'a"\x1b\x0a\xff')

    def test_each_command_has_help_with_an_example(self):
        for command in "doctor", "metrics", "top":
            self.assertIn(f"Example:\n  zygote {command}", run(ZYGOTE, command, "--help").stdout)

    def test_a_daemon_of_another_version_that_cannot_check(self):
        with fixture.double({fixture.STATUS: itertools.repeat({"version": "0.0.9"})}) as env:
            report = self.doctor(env=env)
        self.expect(report, "daemon", "warning", "0.0.9", "same installation")
        self.expect(report, "checks", "note", "of this process")
        self.assertEqual(report["view"], "caller")


class WithDaemon(fixture.Case):
    config = """
        [template fine]
        program = true
        pool = 1
        [policy alice]
        peer-user = 61001
        templates = fine
    """

    def test_it_answers(self):
        report = self.doctor(socket=self.daemon.socket)
        self.expect(report, "socket", "ok", self.daemon.socket)
        self.expect(report, "daemon", "ok", f"pid {self.daemon.process.pid}")
        if zygotetest.ENGINE == "plain":
            self.expect(report, "engine", "note", "as configured")
            levels = {each["check"]: each["level"] for each in report["findings"]}
            self.assertNotEqual(levels["module"], "warning")

    def test_the_daemons_view_counts_and_not_the_callers(self):
        spoilt = limited("--nofile=200") + without("landlock_create_ruleset")
        with Daemon(under=spoilt, engine="plain", loop="epoll") as other:
            report = self.doctor(socket=other.socket)
        self.assertEqual(report["view"], "daemon")
        self.expect(report, "descriptors", "warning", "200")
        self.expect(report, "landlock", "warning")
        self.expect(report, "io_uring", "note", "as configured")
        self.assertEqual(self.doctor(socket=self.daemon.socket, under=spoilt),
                         self.doctor(socket=self.daemon.socket))

    def test_a_daemon_that_is_stopped_is_not_waited_for(self):
        self.daemon.process.send_signal(signal.SIGSTOP)
        self.addCleanup(self.daemon.process.send_signal, signal.SIGCONT)
        os.waitid(os.P_PID, self.daemon.process.pid, os.WSTOPPED)
        self.expect(self.doctor("--timeout", "50ms", socket=self.daemon.socket), "socket",
                    "error", "has not answered", "stopped")

    def test_a_daemon_that_cannot_fork(self):
        with Daemon(under=without("clone"), engine="plain") as other:
            self.expect(self.doctor(socket=other.socket), "checks", "error",
                        "cannot start a process", "limits")
            # In a sanitized build, the check for leaks at its exit would need a clone too.
            other.process.kill()
            other.process.wait()

    @needs_root
    def test_the_policy_decides_who_is_told(self):
        report = self.doctor("fine", socket=self.daemon.socket, **ALICE)
        self.expect(report, "checks", "note", "see-status")
        self.assertEqual((report["view"], report["template"]["name"]), ("caller", "fine"))
        report = self.doctor(socket=self.daemon.socket, user=61002, group=61002, extra_groups=[])
        self.expect(report, "daemon", "error", "no policy matches uid 61002", "peer-user = 61002")

    @needs_root
    def test_a_socket_that_the_user_may_not_open(self):
        os.chmod(self.daemon.socket, 0o600)
        self.addCleanup(os.chmod, self.daemon.socket, 0o666)
        self.expect(self.doctor(socket=self.daemon.socket, **ALICE), "socket", "error",
                    "Permission denied", "socket-mode")
        for command in ["run", "fine"], ["metrics"]:
            self.assertRegex(self.zygote(*command, status=126, **ALICE).stderr,
                             r"\Azygote: cannot connect.*denied; .*socket-mode.*\n\Z")

    def test_a_failed_template_is_an_error_until_it_is_gone(self):
        self.zygote("start", "broken", "--library", "/no/such.so", status=125)
        self.expect(self.doctor(socket=self.daemon.socket), "template", "error",
                    "'broken' is not ready", "zygote reload broken")
        self.zygote("stop", "broken")
        findings = self.doctor(socket=self.daemon.socket)["findings"]
        self.assertNotIn("template", [each["check"] for each in findings])

    def test_an_unknown_template(self):
        self.assertIn("did you mean 'fine'", self.zygote("doctor", "fien", status=127).stdout)


zygotetest.main()
