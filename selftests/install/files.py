#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""What make install puts where, and that make uninstall takes that away and no more."""
import grp
import os
import re
import shlex
import stat
import sys
import unittest
from pathlib import Path

from fixture import CHECKOUT, ENV, make, run, scratch, tree
import zygotetest

SITE = "lib/python%d.%d/" % sys.version_info[:2]


class Staged(unittest.TestCase):
    """With DESTDIR, and the default prefix."""

    @classmethod
    def setUpClass(cls):
        cls.root = Path(cls.enterClassContext(scratch())) / "stage"
        cls.prefix = cls.root / "usr/local"
        make("install", f"DESTDIR={cls.root}", umask=0o077)

    def test_each_part_is_there(self):
        self.assertEqual(os.listdir(self.root) + os.listdir(self.root / "usr"), ["usr", "local"])
        self.assertEqual({
            "bin/zygote", "bin/zygoted", "bin/zygote-bench", "etc/zygote.conf",
            "include/zygote/client.h", "lib/libzygote.so", "lib/pkgconfig/libzygote.pc",
            "libexec/zygote/zygote-system", "libexec/zygote/python/boot.py",
            "lib/systemd/system/zygoted.socket", "share/systemd/user/zygoted.service",
            "lib/sysusers.d/zygote.conf", "lib/udev/rules.d/60-zygote.rules",
            "share/man/man1/zygote.1", "share/man/man5/zygote.conf.5",
            "share/bash-completion/completions/zygote", "share/zsh/site-functions/_zygote",
        } - tree(self.prefix), set())
        self.assertNotIn("lib/libzygote.a", tree(self.prefix))

    def test_all_can_read_it_whatever_the_umask(self):
        self.assertEqual({stat.S_IMODE((self.root / name).stat().st_mode)
                          for name in tree(self.root)}, {0o644, 0o755})

    def test_no_file_names_the_stage_and_no_blank_is_left(self):
        run("grep", "-rlIE", f"{self.root}|@[A-Z]+@", self.root, status=1)

    def test_the_library_and_the_debian_packages_have_the_programs_version(self):
        version = run(self.prefix / "bin/zygote", "--version").stdout.split()[1]
        self.assertEqual((self.prefix / "lib/libzygote.so").resolve().name,
                         "libzygote.so." + version)
        self.assertEqual((CHECKOUT / "debian/changelog").read_text().split()[1], f"({version})")

    def test_python_finds_the_package_in_its_own_directory(self):
        found = run("python3", "-Bc", "import zygote; print(open('/proc/self/maps').read())",
                    env=dict(ENV, PYTHONPATH=self.prefix / SITE / "dist-packages"))
        self.assertIn(f"{self.prefix}/lib/libzygote.so", found.stdout)

    def test_the_modules_source_is_whole(self):
        source, = (self.prefix / "src").iterdir()
        wanted = {f"{top}/{name}" for top in ("module", "uapi") for name in tree(CHECKOUT / top)
                  if name.endswith((".c", ".h")) and not name.endswith(".mod.c")}
        self.assertEqual({"Kbuild", "dkms.conf", *wanted} - tree(source), set())

    def test_dkms_builds_only_for_the_tested_kernels(self):
        config, = self.prefix.glob("src/*/dkms.conf")
        chosen = run("bash", "-c", '. "$0"; for k; do [[ $k =~ $BUILD_EXCLUSIVE_KERNEL ]] && '
                     'echo "$k"; done; :', config, "5.10.0-9-amd64", "6.1.0-9-amd64", "6.10.1",
                     "6.12.9+deb12-amd64", "6.13.0", "16.1.0")
        self.assertEqual(chosen.stdout.split(), ["6.1.0-9-amd64", "6.12.9+deb12-amd64"])

    def test_the_example_is_valid_with_each_suggestion_taken(self):
        text = re.sub(r"(?m)^#(?=\S)", "", (self.prefix / "etc/zygote.conf").read_text())
        with scratch() as directory:
            # This machine need not have the groups.
            Path(directory, "conf").write_text(
                re.sub("peer-group = .*", "peer-group = " + grp.getgrgid(65534).gr_name, text))
            run(self.prefix / "bin/zygoted", "--check", "--config", directory + "/conf")

    def test_sysusers_makes_the_accounts_that_the_other_files_name(self):
        with scratch() as root:
            os.mkdir(root + "/etc")
            said = run("systemd-sysusers", "--dry-run", "--root", root,
                       *self.prefix.glob("lib/sysusers.d/*")).stderr
        rule = (self.prefix / "lib/udev/rules.d/60-zygote.rules").read_text()
        config = (self.prefix / "etc/zygote.conf").read_text()
        self.assertEqual(set(re.findall(r"Creating group '(.*?)'", said)),
                         {"zygote-system", *re.findall('GROUP="(.*?)"', rule),
                          *re.findall("(?m)^peer-group = (.*)", config)})


class Prefix(unittest.TestCase):
    def setUp(self):
        self.top = Path(self.enterContext(scratch()))
        self.prefix = self.top / "100% a & b"

    def make(self, goal, *arguments, **options):
        return make(goal, f"PREFIX={self.prefix}", "MAN=no", *arguments, **options)

    def test_systemd_and_pkg_config_understand_an_odd_prefix(self):
        self.make("install")
        for manager in "system", "user":
            units = sorted(self.prefix.glob(f"*/systemd/{manager}/*"))
            self.assertEqual(len(units), 2)
            said = run("systemd-analyze", "verify", "--" + manager, "--man=no", *units,
                       env=dict(ENV, XDG_RUNTIME_DIR=self.top))
            self.assertNotIn("zygote", said.stdout + said.stderr)
        flags = run("pkg-config", "--cflags", "--libs", "libzygote",
                    env=dict(ENV, PKG_CONFIG_PATH=self.prefix / "lib/pkgconfig"))
        self.assertEqual(shlex.split(flags.stdout),
                         [f"-I{self.prefix}/include", f"-L{self.prefix}/lib", "-lzygote"])

    def test_uninstall_leaves_what_was_there_before(self):
        for name in "bin", "share/zsh":
            (self.prefix / name).mkdir(parents=True)
        (self.prefix / "bin/zygote-of-mine").touch()
        before = tree(self.top)
        self.make("install")
        run("python3", "-c", "import zygote", env=dict(ENV, PYTHONPATH=self.prefix / "lib/python"))
        self.assertIn("lib/python/zygote/__pycache__", tree(self.prefix))
        self.make("uninstall")
        self.assertEqual(tree(self.top), before)

    def test_installing_again_drops_old_files_and_keeps_the_configuration(self):
        self.make("install", f"LIBDIR={self.prefix}/old")
        (self.prefix / "etc/zygote.conf").write_text("# mine\n")
        self.make("install")
        self.assertFalse((self.prefix / "old").exists())
        self.assertIn("zygote.conf stays", self.make("uninstall"))
        self.assertEqual(tree(self.prefix), {"etc", "etc/zygote.conf"})
        self.assertEqual((self.prefix / "etc/zygote.conf").read_text(), "# mine\n")

    def test_an_installation_that_failed_can_be_undone(self):
        self.prefix.mkdir()
        (self.prefix / "include").touch()
        self.assertIn("include", self.make("install", status=2))
        self.make("uninstall")
        self.assertEqual(tree(self.prefix), {"include"})

    def test_in_a_home_python_needs_no_variable(self):
        home = dict(ENV, HOME=self.top)
        make("install", "PREFIX=~/.local", "MAN=no", env=home)
        self.assertEqual(run("python3", "-c", "import zygote; print(zygote.__path__[0])",
                             env=home).stdout, f"{self.top}/.local/{SITE}site-packages/zygote\n")
        make("uninstall", "PREFIX=~/.local", env=home)
        self.assertEqual(tree(self.top), set())

    def test_without_sphinx_it_says_what_is_left_out(self):
        self.assertIn("the man pages are left out",
                      make("install", f"PREFIX={self.prefix}", "SPHINX=/nonexistent"))
        self.assertNotIn("share/man", tree(self.prefix))

    def test_mistakes_are_named_and_change_nothing(self):
        self.assertIn("give the PREFIX", self.make("uninstall", status=2))
        self.assertIn("LIBDIR has a line feed",
                      self.make("install", f"LIBDIR={self.top}/a\nb", status=2))
        self.assertEqual(tree(self.top), set())


zygotetest.main()
