#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""The packages as files. Nothing is installed."""
import glob
import unittest

from fixture import DEBS, PACKAGES, deb, only, run
import zygotetest


def files(name):
    return {line.split()[5][1:] for line in run("dpkg-deb", "--contents", deb(name)).splitlines()}


class Contents(unittest.TestCase):
    def test_lintian_finds_no_error(self):
        run("lintian", "--fail-on=error", only(glob.escape(DEBS) + "/*.changes"))

    def test_each_has_its_part(self):
        multiarch = "/usr/lib/x86_64-linux-gnu/"
        parts = {
            "zygote": {"/usr/bin/zygote", "/etc/zygote.conf", "/usr/share/man/man8/zygoted.8.gz",
                       "/usr/share/bash-completion/completions/zygote",
                       "/usr/share/zsh/vendor-completions/_zygote"},
            "zygote-dkms": {"/lib/udev/rules.d/60-zygote.rules",
                            "/usr/lib/modules-load.d/zygote.conf"},
            "libzygote0": {multiarch + "libzygote.so.0"},
            "libzygote-dev": {"/usr/include/zygote/client.h", multiarch + "pkgconfig/libzygote.pc",
                              "/usr/share/man/man3/zygote_connect.3.gz"},
            "python3-zygote": {"/usr/lib/python3/dist-packages/zygote/py.typed"},
        }
        for name in PACKAGES:
            self.assertEqual(parts[name] - files(name), set(), name)

    def test_the_daemon_needs_no_module_and_no_32_bit_library(self):
        self.assertNotRegex(run("dpkg-deb", "--field", deb("zygote"), "Depends", "Recommends"),
                            "dkms|i386|libsystemd")


zygotetest.main()
