#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Child templates of the library and program runtimes."""
import os
import signal
import sys

sys.path.insert(0, sys.path[0] + "/../lib")
import zygotecase
import zygotetest
from zygotecase import HERE, status_of


def frame_of(pid, address):
    """The page frame behind an address, which only root is told."""
    with open(f"/proc/{pid}/pagemap", "rb", buffering=0) as pagemap:
        entry = os.pread(pagemap.fileno(), 8, address // 4096 * 8)
    return int.from_bytes(entry, "little") & (2**55 - 1)


class Offspring(zygotecase.Case):
    files = {"base.txt": "one", "extra.txt": "two"}
    config = f"""
        [template child]
        from = parent
        library = {HERE}/extra.so
        env = extra=mine

        [template parent]
        library = {HERE}/base.so
        env = base=inherited

        [template ranged]
        from = child
        uid-range = 61000-61009

        [template sh]
        program = /bin/sh
        [template subshell]
        from = sh
        env = LEVEL=2
    """

    def setUp(self):
        zygotetest.eventually(lambda: all(
            each["state"] == "ready" and not each["reloading"]
            for each in self.daemon.status()["templates"]), "all templates")

    def state(self, template, layer):
        return self.warm("--entry", layer + "_state", template).split()

    def test_it_has_its_parents_preload_and_its_own(self):
        self.assertEqual(self.state("child", "base"), self.state("parent", "base"))
        self.assertEqual(self.state("child", "extra")[2], "mine/two")
        self.fails(127, "no entry 'extra_state'", "run", "--entry", "extra_state", "parent")
        self.assertEqual((self.template("child")["from"], self.template("child")["runtime"]),
                         ("parent", "library"))

    @zygotetest.needs_root
    def test_it_shares_its_parents_memory(self):
        address = int(self.state("parent", "base")[1], 16) + (1 << 20)
        frames = {frame_of(self.ready(name), address) for name in ("parent", "child", "ranged")}
        self.assertEqual(len(frames), 1)
        self.assertNotIn(0, frames)

    def test_its_own_entry_comes_first_warm_and_cold(self):
        self.assertEqual(self.warm("child", "x"), "extra 64 [child] [x]\n")
        self.assertEqual(self.cold("LD_BIND_NOW", "--env", "LD_BIND_NOW=1", "child", "x"),
                         "extra 64 [child] [x]\n")

    def test_a_variable_that_either_preload_read_binds_its_jobs(self):
        for layer in "base", "extra":
            with self.subTest(layer):
                output = self.cold(f"{layer} differs", "--env", f"{layer}=other",
                                   "--entry", layer + "_state", "child")
                self.assertIn(" other/", output)

    def test_the_very_next_job_sees_a_change_to_a_file_of_either(self):
        for layer in "base", "extra":
            with self.subTest(layer):
                self.setUp()
                old = self.ready("child")
                self.write(layer + ".txt", "changed")
                result = self.zygote("run", "--entry", layer + "_state", "child")
                self.assertRegex(result.stdout, "/changed\n")
                self.ready("child", other_than=old)
                self.write(layer + ".txt", self.files[layer + ".txt"])

    def test_it_follows_a_parent_that_is_replaced(self):
        for replace in (lambda: self.zygote("reload", "parent"), lambda: self.zygote("reload"),
                        lambda: os.kill(self.ready("parent"), signal.SIGKILL)):
            self.setUp()
            old = self.ready("child")
            replace()
            self.ready("child", other_than=old)
            self.setUp()
            self.assertEqual(self.state("child", "base"), self.state("parent", "base"))

    def test_it_is_made_again_when_it_dies(self):
        parent, old = self.ready("parent"), self.ready("child")
        os.kill(old, signal.SIGKILL)
        self.assertEqual(self.warm("child"), "extra 64 [child]\n")
        self.assertEqual(self.ready("parent"), parent)

    @zygotetest.needs_root
    def test_a_uid_range_confines_its_jobs(self):
        for uid in 61000, 61009:
            status = self.warm("--user", str(uid), "--entry", "status", "ranged", cwd="/")
            self.assertEqual(status_of(status)["Uid"].split(), [str(uid)] * 4)
        for options in [], ["--user", "60999"], ["--user", "61010"]:
            self.fails(126, "confined to uids 61000-61009", "run", *options, "ranged")

    def test_a_programs_child(self):
        self.assertEqual(self.warm("subshell", "-c", "echo $LEVEL"), "2\n")

    def test_start_and_stop(self):
        self.zygote("start", "a", "--library", HERE + "/base.so")
        self.zygote("start", "b", "--from", "a", "--library", HERE + "/extra.so")
        self.addCleanup(self.zygote, "stop", "b")
        self.assertEqual(self.warm("b"), "extra 64 [b]\n")
        self.zygote("stop", "a")
        self.fails(127, "no template 'a', which 'b' is made from", "run", "b")
        self.fails(125, "no template 'a'", "start", "a", "--from", "b")

    def test_a_failed_preload_says_why(self):
        for cause, *args in (("absent.so", "--library", "absent.so"),
                             ("returned 1", "--library", HERE + "/extra.so",
                              "--set=env=extra=fail"),
                             ("base differs", "--set=env=base=other")):
            with self.subTest(cause):
                self.fails(125, cause, "start", "bad", "--from", "parent", *args)
                self.zygote("stop", "bad")
        self.fails(125, "needs 'python' in its parent", "start", "bad", "--from", "parent",
                   "--preload", "json")

    def test_a_parents_failure_is_passed_on(self):
        self.zygote("start", "broken", "--library", "absent.so", "--set", "lazy=yes")
        self.fails(125, "absent.so", "start", "orphan", "--from", "broken")
        for name in "orphan", "broken":
            self.zygote("stop", name)

    def test_mistakes_in_the_file_are_named(self):
        chain = "".join(f"[template t{n + 1}]\nfrom = t{n}\n" for n in range(9))
        for cause, text in (
                (":1: [template a] names 'b'", "[template a]\nfrom = b\n"),
                ("made from itself", "[template a]\nfrom = b\n[template b]\nfrom = a\n"),
                ("takes its 'program' from 'b'", "[template a]\nfrom = b\nprogram = sh\n"),
                ("needs 'library' in its parent",
                 "[template b]\nprogram = sh\n[template a]\nfrom = b\nlibrary = x.so\n"),
                ("[template t9] has more than 8", "[template t0]\nprogram = sh\n" + chain),
                ("a range of ids", "[template a]\nprogram = sh\nuid-range = 9-1\n")):
            with self.subTest(cause):
                self.assertIn(cause, self.check_config(text))


zygotetest.main()
