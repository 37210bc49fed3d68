#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""AppArmor labels. This loads profiles into the kernel, so it is for the guest alone."""
import os
import subprocess
import unittest

from fixture import ATTEMPT, SHELL, Case, template
from zygotetest import IN_GUEST, main

PROFILES = """
profile zygote-test {
    file, unix, signal, capability,
    deny /**/secret r,
}
profile zygote-other { file, unix, signal, }
"""


@unittest.skipUnless(IN_GUEST, "it changes the kernel's policy")
class Label(Case):
    config = (template("open", ATTEMPT) + template("labelled", ATTEMPT, "label = zygote-test") +
              template("box", SHELL, "sandbox = yes", "label = zygote-test", "write = /tmp") +
              template("unknown", ATTEMPT, "label = zygote-unknown"))
    files = {"secret": "", "public": "", "profiles": PROFILES}

    @classmethod
    def setUpClass(cls):
        super().setUpClass()
        if not os.path.ismount("/sys/kernel/security"):
            subprocess.run(["mount", "-t", "securityfs", "none", "/sys/kernel/security"],
                           check=True)
        subprocess.run([os.environ["ZYGOTE_CACHE"] + "/apparmor/sbin/apparmor_parser", "--quiet",
                        "--config-file=/dev/null", "--base=/", "--skip-cache", "--replace",
                        cls.daemon.path("profiles")], check=True)

    def test_a_templates_label(self):
        self.check("open", {"read:secret": "ok"})
        self.check("labelled", {"read:secret": "EACCES", "read:public": "ok"})

    def test_a_requests_label(self):
        self.check("open", {"read:secret": "EACCES"}, "--label", "zygote-test", "--user", "nobody")

    def test_with_a_sandbox_warm_and_cold(self):
        script = "cat /proc/self/attr/current; grep Seccomp: /proc/self/status"
        expected = "zygote-test (enforce)\nSeccomp:\t2\n"
        self.assertEqual(self.sh("box", script), expected)
        self.assertEqual(self.cold("", "--env", "MALLOC_PERTURB_=1", "box", "-c", script), expected)

    def test_a_request_cannot_change_a_templates(self):
        self.fails(126, "have the label 'zygote-test'", "run", "--label", "zygote-other",
                   "labelled")

    def test_an_unknown_one_runs_nothing(self):
        for options in ("unknown",), ("--label", "zygote-unknown", "open"):
            self.fails(125, "label 'zygote-unknown'", "run", *options, "write:ran")
        self.assertFalse(os.path.exists(self.path("ran")))


main()
