#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""`read` and `write`, binds, storage and the working directory."""
import os
import stat

from fixture import ATTEMPT, HERE, SHELL, Case, Unprivileged, template
from zygotetest import main, needs_root

PLACES = "public", "secret", "scratch", "scratch/inner"


class Files(Case):
    config = (template("open", ATTEMPT) +
              template("listed", ATTEMPT, "read = public", "write = scratch") +
              template("no-writing", ATTEMPT, "write = scratch") +
              template("bound", ATTEMPT, "private-tmp = yes", "bind = scratch:/tmp/a/rw",
                       "bind-ro = public:/tmp/a/rw/inner, secret/file:/tmp/one") +
              template("hidden", ATTEMPT, "bind-ro = public:secret") +
              template("stored", SHELL, "private-tmp = yes", "storage = storage:/tmp/home",
                       "workdir = /tmp/home", "write = /tmp/home") +
              template("threaded", f"library = {HERE}/threaded.so", "storage = storage:/mnt",
                       "read = /usr"))

    @classmethod
    def setUpClass(cls):
        super().setUpClass()
        for place in *PLACES, "storage":
            os.mkdir(cls.daemon.path(place))
            os.chmod(cls.daemon.path(place), 0o777)

    def setUp(self):
        for place in PLACES:
            os.chmod(self.write(place + "/file", "text"), 0o666)

    def test_reading_is_limited(self):
        attempts = "read:public/file", "read:scratch/file", "read:secret/file", "read:secret"
        self.check("open", dict.fromkeys(attempts, "ok"))
        self.check("listed", dict(zip(attempts, ("ok", "ok", "EACCES", "EACCES"))))
        self.check("no-writing", dict.fromkeys(attempts, "ok"))

    def test_writing_is_limited(self):
        attempts = "write:public/file", "write:public/new", "unlink:public/file"
        for name in "listed", "no-writing":
            self.check(name, {**dict.fromkeys(attempts, "EACCES"), "write:scratch/inner/new": "ok",
                              "write:/dev/null": "ok"})
        self.check("open", dict.fromkeys(attempts, "ok"))

    def test_truncating_is_writing(self):
        for attempt in "truncate:public/file", "truncate-on-open:public/file":
            self.assertIn(self.warm("listed", attempt), ("EACCES\n", "EPERM\n"))
            self.assertEqual(os.path.getsize(self.path("public/file")), 4)
            self.check("open", {attempt: "ok"})
            self.assertEqual(os.path.getsize(self.path("public/file")), 0)
            self.setUp()

    def test_a_link_leads_no_further(self):
        os.symlink(self.path("secret/file"), self.path("scratch/link"))
        self.check("listed", {"read:scratch/link": "EACCES"})

    def test_a_request_tightens(self):
        self.check("listed", {"read:public/file": "EACCES", "write:scratch/file": "EACCES",
                              "write:scratch/inner/file": "ok"},
                   "--read", self.path("scratch"), "--write", "scratch/inner")

    def test_a_request_does_not_widen(self):
        self.check("listed", {"read:secret/file": "EACCES", "write:public/file": "EACCES"},
                   "--read", "/", "--write", "/")

    def test_a_request_with_a_missing_path_runs_nothing(self):
        self.fails(125, "cannot let jobs read /no/such", "run", "--read", "/no/such", "listed",
                   "write:scratch/ran")
        self.assertFalse(os.path.exists(self.path("scratch/ran")))

    def test_a_request_cannot_have_a_sandbox_that_its_template_lacks(self):
        self.fails(125, "it has none", "run", "--read", "/usr", "open")

    def test_binds(self):
        self.check("bound", {"write:/tmp/a/rw/made": "ok", "read:/tmp/a/rw/inner/file": "ok",
                             "write:/tmp/a/rw/inner/file": "EROFS", "read:/tmp/one": "ok",
                             "write:/tmp/one": "EROFS", "umount:/tmp/a/rw/inner": "EPERM"})
        self.assertTrue(os.path.exists(self.path("scratch/made")))

    def test_the_callers_directory_leads_behind_no_mount(self):
        self.write("secret/only", "")
        for name, outcome in ("open", "ok\n"), ("hidden", "ENOENT\n"):
            self.assertEqual(self.warm(name, "read:only", cwd=self.path("secret")), outcome)

    def test_the_kernels_settings_are_read_only(self):
        self.assertIn(self.warm("hidden", "write:/proc/sys/kernel/hostname"),
                      ("EROFS\n", "EACCES\n"))
        self.assertEqual(self.sh("stored", "grep -c ' /sys .*\\bro,' /proc/mounts"), "1\n")

    def test_workdir(self):
        self.assertEqual(self.sh("stored", "pwd -P"), "/tmp/home\n")
        self.assertEqual(self.sh("stored", "pwd -P", "--workdir", "/usr"), "/usr\n")
        self.fails(125, "/no/such", "run", "--workdir", "/no/such", "stored", "-c", ":")

    def test_a_fork_handlers_thread_is_confined_too(self):
        self.assertEqual(self.warm("threaded"), "capabilities 0, /etc closed\n")

    def test_storage_lasts_and_leaves_no_privilege(self):
        self.sh("stored", "echo kept >note")
        self.assertEqual(self.sh("stored", "cat note; grep CapPrm /proc/$$/status; ls /proc/$$/fd"
                                 ).split(), ["kept", "CapPrm:", "0" * 16, "0", "1", "2"])


class FilesWithoutRoot(Unprivileged, Files):
    pass


@needs_root
class Storage(Case):
    config = template("stored", SHELL, "private-tmp = yes", "storage = .:/tmp/home")

    def as_user(self, uid):
        return "--user", str(uid), "--group", str(uid)

    def test_each_user_has_their_own(self):
        for uid in 61001, 61002:
            listing = self.sh("stored", f"cd /tmp/home; : >by-{uid}; ls", *self.as_user(uid))
            self.assertEqual(listing, f"by-{uid}\n")
            status = os.stat(self.path(str(uid)))
            self.assertEqual((status.st_uid, stat.S_IMODE(status.st_mode)), (uid, 0o700))

    def test_one_that_another_has_planted_is_refused(self):
        os.mkdir(self.path("61003"))
        os.symlink("/etc", self.path("61004"))
        self.fails(126, "belongs to uid 0", "run", *self.as_user(61003), "stored", "-c", ":")
        self.fails(125, "cannot open", "run", *self.as_user(61004), "stored", "-c", ":")


main()
