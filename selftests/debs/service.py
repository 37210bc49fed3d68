#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""The packages on a machine with systemd, from installing to a purge.

DKMS takes long. Meanwhile the daemon has the module that the guest has loaded.
"""
import grp
import json
import os
import pwd
import re
import signal
import stat
from concurrent.futures import ThreadPoolExecutor

import machine
from fixture import PACKAGES, USERSPACE, read, run, write
from machine import MODULES, User, install, traces, unit, wait_until

SERVICE = "zygoted.service"
CONFIG = "/etc/zygote.conf"
TEMPLATES = """
[template id]
program = id

[template limited]
program = dash
memory-max = 64M
"""
MEMORY_MAX = "cat /sys/fs/cgroup$(sed -n s/^0:://p /proc/self/cgroup)/memory.max"
FROM_PYTHON = "import zygote; zygote.run('id', ['-u'], check=True)"


def daemon_pid():
    pid = int(unit(SERVICE, "MainPID"))
    assert pid > 1, "the daemon is not running"
    return pid


def signal_daemon(number):
    run("systemctl", "kill", "--kill-whom=main", f"--signal={number}", SERVICE)


def journal(*matches):
    return run("journalctl", "--output=cat", *matches)


def build_module():
    machine.provide_dkms()
    os.nice(19)  # this thread alone
    # Debugging information would add minutes.
    install("zygote-dkms", KCFLAGS="-g0", MAKEFLAGS="CONFIG_DEBUG_INFO_BTF_MODULES=")


def unload_module():
    run("systemctl", "stop", SERVICE)
    wait_until(lambda: not run("rmmod", "zygote", status=None), "the module to unload")


class Service(machine.Story):
    def assert_limits_work(self, run_as=run):
        self.assertEqual(run_as("zygote", "run", "limited", "-c", MEMORY_MAX), str(64 << 20))

    def test_01_installing_starts_only_the_socket(self):
        install(*USERSPACE)
        Service.dkms = ThreadPoolExecutor().submit(build_module)
        self.assertEqual([unit(name, key) for name in ("zygoted.socket", SERVICE)
                          for key in ("ActiveState", "UnitFileState")],
                         ["active", "enabled", "inactive", "disabled"])

    def test_02_a_member_of_the_group_starts_the_daemon_and_runs_a_job(self):
        Service.member = user = User("alice", "zygote")
        user.run("zygote", "start", "own", "--program", "id")
        self.assert_runs_warm(user, "own")
        self.assertEqual(user.status()["engine"], "module")
        wait_until(lambda: unit(SERVICE, "StatusText") == "the system is ready", "READY=1")

    def test_03_the_system_server_has_its_user(self):
        server = re.search(r"system server: pid (\d+)", journal("--unit", SERVICE))[1]
        self.assertIn(f"\nUid:\t{pwd.getpwnam('zygote-system').pw_uid}\t",
                      read(f"/proc/{server}/status"))

    def test_04_a_reload_takes_the_file_and_keeps_the_daemon(self):
        pid = daemon_pid()
        write(CONFIG, TEMPLATES, "a")
        run("systemctl", "reload", SERVICE)
        self.assert_runs_warm(self.member, "id")
        self.assertEqual((daemon_pid(), unit(SERVICE, "ActiveState")), (pid, "active"))

    def test_05_jobs_get_cgroups_and_a_reload_still_works(self):
        self.assert_limits_work(self.member.run)
        run("systemctl", "daemon-reload")
        run("systemctl", "reload", SERVICE)
        self.assert_limits_work(self.member.run)

    def test_06_a_mistake_fails_the_reload_and_nothing_else(self):
        good = read(CONFIG)
        self.addCleanup(write, CONFIG, good)
        write(CONFIG, good + "pol = 1\n")
        run("systemctl", "reload", SERVICE, status=1)
        wait_until(lambda: "unknown key 'pol'" in journal("--unit", SERVICE), "the message")
        self.assertEqual(unit(SERVICE, "ActiveState"), "active")
        self.assert_runs_warm(self.member, "id")

    def test_07_others_are_refused(self):
        Service.other = User("bob")
        self.assertIn("policy", self.other.run("zygote", "run", "id", status=126))

    def test_08_python_and_threads_find_the_library(self):
        self.assertEqual(self.member.run("python3", "-c", FROM_PYTHON), str(self.member.uid))
        run("zygote", "start", "threads", "--program", "cat", "--set", "threads=1")
        self.assertRegex(run("zygote", "run", "threads", "/proc/self/maps"),
                         r"/usr/lib/x86_64-linux-gnu/libzygote\.so")
        run("zygote", "start", "py", "--python", "/usr/bin/python3", "--set", "preload-timeout=1h")
        self.assertRegex(run("zygote", "run", "--time", "py", "-c", "print(7)"), r"^7\n.*, warm$")
        for name in "threads", "py":
            run("zygote", "stop", name)

    def test_09_a_detached_jobs_lines_reach_the_journal(self):
        run("zygote", "spawn", "--tag", "web", "limited", "-c", "echo listening")
        wait_until(lambda: journal("ZYGOTE_JOB=web") == "listening", "the line")

    def test_10_the_watchdog_replaces_a_daemon_that_hangs(self):
        pid, fed = daemon_pid(), unit(SERVICE, "WatchdogTimestampMonotonic")
        wait_until(lambda: unit(SERVICE, "WatchdogTimestampMonotonic") != fed, "WATCHDOG=1")
        self.assertEqual(unit(SERVICE, "NRestarts"), "0")
        signal_daemon(signal.SIGSTOP)
        wait_until(lambda: unit(SERVICE, "NRestarts") == "1", "a restart")
        self.assertIn("Watchdog timeout", journal("--unit", SERVICE))
        self.assert_limits_work()
        self.assertNotEqual(daemon_pid(), pid)

    def test_11_a_stop_waits_for_an_attached_job_and_the_next_request_starts_anew(self):
        self.assertEqual(run("zygote", "run", "limited", "-c", f"""
            systemctl --quiet stop --no-block {SERVICE}
            until systemctl show {SERVICE} | grep -q '^StatusText=waiting for jobs'; do :; done
            echo finished""").splitlines()[-1], "finished")
        wait_until(lambda: unit(SERVICE, "ActiveState") == "inactive", "the stop")
        self.assertEqual(unit(SERVICE, "Result"), "success")
        self.assert_limits_work()

    def test_12_a_user_has_a_daemon_of_their_own(self):
        user, manager = self.other, ("systemctl", "--user")
        run("loginctl", "enable-linger", "bob")
        self.addCleanup(run, "systemctl", "stop", f"user@{user.uid}.service")
        self.addCleanup(run, "loginctl", "disable-linger", "bob")
        run("systemctl", "start", f"user@{user.uid}.service")
        user.run(*manager, "enable", "--now", "zygoted.socket")
        # With no daemon for the machine, clients find this one by themselves.
        run("systemctl", "stop", "zygoted.socket")
        self.assertNotIn("started a daemon", user.run("zygote", "start", "own", "--program", "id"))
        self.assert_runs_warm(user, "own")
        self.assertEqual(str(user.status()["pid"]),
                         user.run(*manager, "show", "--value", "--property=MainPID", SERVICE))

        run("systemctl", "start", "zygoted.socket")
        write(user.account.pw_dir + "/.config/zygote/zygote.conf", TEMPLATES, "a")
        user.run(*manager, "reload", SERVICE)
        user.env["ZYGOTE_SOCKET"] = f"/run/user/{user.uid}/zygote/zygote.sock"
        self.assert_limits_work(user.run)

    def test_13_dkms_builds_and_signs_the_module(self):
        self.dkms.result()
        self.assertRegex(run("dkms", "status"), r"(?m)^zygote/\S+, \S+, x86_64: installed$")
        self.assertEqual(run("modinfo", "--field=signer", "zygote"), "DKMS module signing key")

    def test_14_it_is_loaded_at_boot(self):
        unload_module()
        run("/lib/systemd/systemd-modules-load")
        self.assertTrue(os.path.exists("/dev/zygote"))

    def test_15_a_users_request_starts_the_daemon_which_loads_the_module(self):
        unload_module()
        self.assert_runs_warm(self.member, "id")
        self.assertEqual(self.member.status()["engine"], "module")

    def test_16_only_the_modules_own_group_can_open_the_device(self):
        run("udevadm", "settle")
        device = os.stat("/dev/zygote")
        self.assertEqual((stat.S_IMODE(device.st_mode), grp.getgrgid(device.st_gid).gr_name),
                         (0o660, "zygote-module"))
        self.member.run("test", "-w", "/dev/zygote", status=1)
        User("carol", "zygote-module").run("sh", "-c", ": <>/dev/zygote")

    def test_17_an_upgrade_replaces_the_program_and_keeps_the_jobs(self):
        pid, job = daemon_pid(), run("zygote", "spawn", "limited", "-c", "sleep 1d")
        self.assertNotIn("old daemon", install("zygote"))
        self.assertEqual((daemon_pid(), os.readlink(f"/proc/{pid}/exe")), (pid, "/usr/bin/zygoted"))
        wait_until(lambda: unit(SERVICE, "ActiveState") == "active", "READY=1")
        fed = unit(SERVICE, "WatchdogTimestampMonotonic")
        wait_until(lambda: unit(SERVICE, "WatchdogTimestampMonotonic") != fed, "WATCHDOG=1")
        run("zygote", "kill", job)
        run("zygote", "wait", job, status=128 + signal.SIGTERM)

    def test_18_a_purge_leaves_nothing(self):
        self.assertEqual(json.loads(run("zygote", "status", "--json"))["pid"], daemon_pid())
        self.assertEqual({"/etc/passwd", "/run/zygote", "/usr/bin/zygoted", "/var/lib/dkms/zygote",
                          f"/usr{MODULES}/modules.dep", "/dev/zygote"} - {*traces()}, set())
        self.purge(*PACKAGES)
        self.assertEqual(traces(), [])


machine.main()
