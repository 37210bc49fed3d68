#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""All packages on a machine that has no module yet: DKMS builds it, and a user's job runs on it."""
import grp
import os
import stat

import machine
from fixture import PACKAGES, only, run
from machine import CACHE, GUEST_DEBS, User, install, traces, unit, wait_until

RELEASE = os.uname().release
MODULES = "/lib/modules/" + RELEASE


def provide_headers():
    """Without the kernel's own modules, which depmod would take minutes to read."""
    linux = f"{CACHE}/linux-{'.'.join(RELEASE.split('.')[:2])}"
    os.makedirs(MODULES)
    os.symlink(linux + "/build", MODULES + "/build")
    for name in "modules.builtin", "modules.builtin.modinfo", "modules.order":
        run("cp", linux + MODULES + "/" + name, MODULES)


class Dkms(machine.Story):
    def test_1_dkms_builds_and_signs_the_module(self):
        wait_until(lambda: not run("rmmod", "zygote", status=None), "the guest's module to unload")
        provide_headers()
        run("dpkg", "--install", only(GUEST_DEBS + "/dkms_*.deb"))
        install(*PACKAGES)
        self.assertRegex(run("dkms", "status"), rf"^zygote/\S+, {RELEASE.replace('+', '.')}, "
                                                r"x86_64: installed$")
        self.assertEqual(run("modinfo", "--field=signer", "zygote"), "DKMS module signing key")

    def test_2_a_users_request_starts_the_daemon_which_gets_the_module(self):
        user = User("dana", "zygote")
        self.assertFalse(os.path.exists("/sys/module/zygote"))
        self.assertEqual(unit("zygoted.service", "ActiveState"), "inactive")
        user.run("zygote", "start", "id", "--program", "id")
        self.assertEqual(user.status()["engine"], "module")
        self.assert_runs_warm(user, "id")

    def test_3_only_the_modules_own_group_can_open_the_device(self):
        run("udevadm", "settle")
        device = os.stat("/dev/zygote")
        self.assertEqual((stat.S_IMODE(device.st_mode), grp.getgrgid(device.st_gid).gr_name),
                         (0o660, "zygote-module"))
        User("erin", "zygote").run("test", "-w", "/dev/zygote", status=1)
        user = User("fred", "zygote-module")
        self.assertIn('"module"', user.run("sh", "-ec", """
            export ZYGOTE_SOCKET=$HOME/socket
            zygoted & trap 'kill $!; wait' EXIT
            until zygote status --json; do kill -0 $!; done"""))

    def test_4_it_is_loaded_at_boot(self):
        run("systemctl", "stop", "zygoted.service")
        wait_until(lambda: not run("rmmod", "zygote", status=None), "the module to unload")
        run("/lib/systemd/systemd-modules-load")
        self.assertTrue(os.path.exists("/dev/zygote"))

    def test_5_a_purge_leaves_nothing(self):
        run("zygote", "status")
        for path in "/etc/group", "/var/lib/dkms/zygote", "/usr" + MODULES + "/modules.dep":
            self.assertIn(path, traces())
        self.purge(*PACKAGES)
        self.assertEqual(traces(), [])
        self.assertFalse(os.path.exists("/sys/module/zygote"))


machine.main()
