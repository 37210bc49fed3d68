#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""After a change, the very next job has the new code."""
import os

from fixture import HERE, SUBJECTS, for_both_runtimes, read_line, versioned
from zygotetest import IN_GUEST, PATIENCE, eventually, main

ROUNDS = 3 if IN_GUEST else 12


@for_both_runtimes
class Stale:
    def install(self, name, number):
        os.makedirs(os.path.dirname(self.path(name)), exist_ok=True)
        return self.write(name, versioned(SUBJECTS[self.runtime], number))

    def point(self, name, target):
        os.symlink(target, self.path("link.new"))
        os.rename(self.path("link.new"), self.path(name))

    def check_follows(self, change, job="version"):
        """Some changes meet a template that is ready, and some one that is loading."""
        for number in range(1, ROUNDS + 1):
            change(number)
            self.assertEqual(self.output(job), b"version=%04d" % number)
            if number % 3 == 0:
                self.wait_until_warm()
                self.assertEqual(self.warm(job), b"version=%04d" % number)

    def test_edit_in_place(self):
        def edit(number):
            with open(self.path("plugin.so"), "r+b") as file:
                new = versioned(HERE + "/plugin.so", number)
                at = new.index(b"version=")
                os.pwrite(file.fileno(), new[at:at + 12], at)

        self.start("plugin", self.write("plugin.so", versioned(HERE + "/plugin.so", 0)))
        self.check_follows(edit, "plugin")

    def test_replace_by_rename(self):
        self.start(code=self.install("code", 0))
        self.check_follows(lambda number: self.install("code", number))

    def test_repointed_link(self):
        self.point("code", self.install("0", 0))
        self.start(code=self.path("code"))
        self.check_follows(lambda number: self.point("code", self.install(str(number), number)))

    def test_repointed_working_directory(self):
        def deploy(number):
            self.install(f"{number}/code", number)
            self.point("current", str(number))

        deploy(0)
        self.start(None, "", "directory=current", code="./code")
        self.check_follows(deploy)

    def test_moved_directory(self):
        def deploy(number):
            self.install("next/lib/code", number)
            os.rename(self.path("live"), self.path(f"before-{number}"))
            os.rename(self.path("next"), self.path("live"))

        self.start(code=self.install("live/lib/code", 0))
        self.check_follows(deploy)

    def test_file_that_the_preload_read(self):
        self.start("read_file", self.write("data", b"version=0000"))
        self.check_follows(lambda number: self.write("data", b"version=%04d" % number), "text")

    def test_watched_directory(self):
        os.mkdir(self.path("watched"))
        self.start(None, "", "watch=watched")
        for _ in "created", "replaced":
            before = self.status()
            self.write("unwatched", b"")
            self.warm("version")
            self.assertEqual(self.status()["pid"], before["pid"])
            self.write("watched/file", b"")
            self.output("version")
            self.assertNotEqual(self.status()["pid"], before["pid"])
            self.wait_until_warm()

    def test_watching_can_be_turned_off(self):
        self.start(None, "", "reload-on-change=no", code=self.install("code", 0))
        self.install("code", 1)
        self.assertEqual(self.warm("version"), b"version=0000")

    def test_running_job_goes_on(self):
        self.start(code=self.install("code", 0))
        running = self.begin_job("hold")
        read_line(running)
        self.install("code", 1)
        self.assertEqual(self.output("version"), b"version=0001")
        self.wait_until_warm()
        self.assertEqual(running.communicate(timeout=PATIENCE)[0], b"version=0000")
        self.assertEqual(running.returncode, 0)

    def test_deleted_code_fails_until_it_is_back(self):
        self.start(code=self.install("code", 0))
        for number in range(1, 4):
            os.unlink(self.path("code"))
            result = self.zygote("run", "subject", "version")
            self.assertNotEqual(result.returncode, 0)
            self.assertIn(b"No such file", result.stderr)
            self.install("code", number)
            self.assertEqual(self.output("version"), b"version=%04d" % number)

    def test_failed_preload_shows_its_error_until_the_mend(self):
        good = versioned(HERE + "/plugin.so", 1)
        self.start("plugin", self.write("plugin.so", good))
        self.write("plugin.so", b"not a library" * 10)
        self.assertIn("invalid ELF header", eventually(lambda: self.status()["error"]))
        result = self.zygote("run", "subject", "plugin")
        self.assertEqual(result.returncode, 125)
        self.assertIn(b"invalid ELF header", result.stderr)
        self.write("plugin.so", good)
        self.assertEqual(self.warm("plugin"), b"version=0001")
        self.assertIsNone(self.status()["error"])

    def test_jobs_start_cold_while_it_loads_and_say_why(self):
        self.start("read_slowly", self.write("data", b"old"))
        self.write("data.hold", b"")
        self.write("data", b"new")
        self.compare("text", env={"PRELOAD": "read_file"}, cold="/data has changed")

    def test_change_during_the_preload_is_not_missed(self):
        self.start("read_slowly", self.write("data", b"0"))
        for number in range(1, 4):
            os.unlink(self.path("data.read"))
            self.write("data.hold", b"")
            self.write("data", b"unseen")
            eventually(lambda: os.path.exists(self.path("data.read")), "the preload to read")
            self.write("data", b"%d" % number)
            os.unlink(self.path("data.hold"))
            self.wait_until_warm()
            self.assertEqual(self.warm("text"), b"%d" % number)

    def test_deletion_during_the_preload_is_not_missed(self):
        self.start("read_slowly", self.write("data", b"0"))
        os.unlink(self.path("data.read"))
        self.write("data.hold", b"")
        self.write("data", b"deleted")
        eventually(lambda: os.path.exists(self.path("data.read")), "the preload to read")
        os.unlink(self.path("data"))
        os.unlink(self.path("data.hold"))
        eventually(lambda: self.status()["state"] != "loading", "the preload to end")
        self.assertNotEqual(self.zygote("run", "subject", "text").stdout, b"deleted")

    def test_preload_that_keeps_changing_its_file_never_serves(self):
        self.check_refused(["a file changes during each preload"],
                           "read_and_touch", self.write("data", b"text"))
        self.compare("text", cold="a file changes during each preload")

    def test_refusing_template_makes_jobs_wait_for_the_new_code(self):
        self.start(None, "", "on-mismatch=refuse", code=self.install("code", 0))
        self.check_follows(lambda number: self.install("code", number))
        self.assertEqual(self.status()["cold_starts"], 0)


if __name__ == "__main__":
    main()
