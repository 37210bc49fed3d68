#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""preload-user alone: the preload is that user's, and jobs can still be anyone."""
import os
import pwd
import shutil

from fixture import (ALICE, JOBS, NO_CAPABILITIES, NOBODY, PYTHON, RUNTIMES, Case, put, zygotecase,
                     zygotetest)

status_of = zygotecase.status_of
LOWERED = f"preload-user={NOBODY}"
RECORD = """
import os, subprocess
status = open("/proc/self/status").read()
started = subprocess.check_output(["cat", "/proc/self/status"], text=True)
home = os.environ["HOME"]
"""


class Lowered(Case):
    def check_lowered(self, text):
        status = status_of(text)
        self.assertEqual(status["Uid"], f"{NOBODY} {NOBODY} 0 {NOBODY}")
        self.assertEqual(status["Gid"], " ".join([str(NOBODY)] * 4))
        self.assertEqual(status["Groups"], str(NOBODY))
        self.assertEqual(status["CapEff"], NO_CAPABILITIES)

    def test_constructor_is_the_users(self):
        for runtime in RUNTIMES:
            with self.subTest(runtime):
                text = self.warm(self.start(runtime, LOWERED), "preloaded")
                self.check_lowered(text)
                self.assertEqual(status_of(text)["Secure"], "0")

    def test_preload_cannot_write_roots_directory(self):
        for settings, written in ([], True), ([LOWERED], False):
            trace = self.make() + "/trace"
            self.start(RUNTIMES[0], f"env=TRACE={trace}", *settings)
            self.assertEqual(os.path.exists(trace), written)

    def test_jobs_are_as_without_it(self):
        names = self.start(RUNTIMES[1]), self.start(RUNTIMES[1], LOWERED)
        for options in [], ["--user", str(ALICE)], ["--user", str(ALICE), "--caps", "net_raw"]:
            plain, lowered = (status_of(self.warm(*options, name, "status")) for name in names)
            for key in "Uid", "Gid", "Groups", "CapInh", "CapPrm", "CapEff", "CapBnd", "CapAmb":
                self.assertEqual(lowered[key], plain[key], key)

    def test_imports_and_what_they_start_are_the_users(self):
        directory = self.make()
        put(directory + "/record.py", RECORD)
        name = self.start(f"python={PYTHON}", "preload=record", LOWERED, "ignore-env=HOME",
                          cwd=directory)

        def recorded(what):
            return self.warm(name, "-c", f"import record; print(record.{what})", cwd=directory)

        self.check_lowered(recorded("status"))
        started = status_of(recorded("started"))
        self.assertEqual(started["Uid"], " ".join([str(NOBODY)] * 4))
        self.assertEqual(started["CapPrm"], NO_CAPABILITIES)
        self.assertEqual(recorded("home"), pwd.getpwuid(NOBODY).pw_dir + "\n")

    def test_child_template_preloads_as_its_parent_did(self):
        parent = self.start(f"library={JOBS}/needy.so", LOWERED)
        copy = self.make() + "/copy.so"
        shutil.copy(f"{JOBS}/witness.so", copy)
        child = self.start(f"from={parent}", f"library={copy}")
        self.check_lowered(self.warm(child, "preloaded"))
        self.assertEqual(status_of(self.warm(child, "status"))["Uid"], "0 0 0 0")

    def test_warmup_is_the_users(self):
        for settings, owner in ([], 0), ([LOWERED], NOBODY):
            made = self.make(0o777) + "/made"
            self.start(RUNTIMES[0], f"warmup=touch {made}", *settings)
            self.assertEqual(os.stat(made).st_uid, owner)

    def test_sandbox_still_closes(self):
        name = self.start(RUNTIMES[0], LOWERED, "network=none")
        self.assertNotEqual(os.readlink(f"/proc/{self.park(name, 'wait')}/ns/net"),
                            os.readlink("/proc/self/ns/net"))

    def test_preload_that_gives_root_up_fails(self):
        script = put(self.make() + "/drop.py", "import os; os.setresuid(*[os.getuid()] * 3)")
        self.refused("cannot take root back", f"python={PYTHON}", f"prepare={script}", LOWERED)

    def test_unknown_user_is_named(self):
        self.assertRegex(self.check_config("[template a]\nprogram = true\npreload-user = no-one"),
                         "'preload-user' in .template a.*no-one")


zygotetest.main()
