#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Templates of 32-bit code beside 64-bit ones."""
import json
import sys

sys.path.insert(0, sys.path[0] + "/../lib")
import zygotecase
import zygotetest
from zygotecase import HERE, status_of


class Abi(zygotecase.Case):
    config = f"""
        [template both]
        library = {HERE}/base.so
        secondary = narrow
        [template narrow]
        library = {HERE}/base32.so
        [template narrow-child]
        from = narrow
        library = {HERE}/extra32.so
        [template program]
        program = base32
        env = PATH=/nowhere:{HERE}
        lazy = yes
    """

    def test_each_template_reports_its_abi(self):
        self.assertEqual({each["name"]: each["abi"] for each in self.daemon.status()["templates"]},
                         {"both": "x86_64", "narrow": "i386", "narrow-child": "i386",
                          "program": "i386"})
        self.assertRegex(self.zygote("status").stdout, r"\nnarrow +library +i386 ")

    def test_a_request_goes_to_the_template_with_its_abi(self):
        for abi, output in (("x86_64", "64 [both]"), ("native", "64 [both]"),
                            ("i386", "32 [narrow]"), ("X86", "32 [narrow]")):
            with self.subTest(abi):
                self.assertEqual(self.warm("--abi", abi, "both"), f"base {output}\n")
        self.assertEqual(self.warm("both"), "base 64 [both]\n")

    def test_an_abi_that_none_has_is_refused(self):
        self.fails(127, "its ABI is x86_64, and it has no secondary for aarch64",
                   "run", "--abi", "arm64", "both")
        self.fails(127, "its ABI is i386", "run", "--abi", "x86_64", "narrow")
        self.fails(125, "bad value 'pdp11'", "run", "--abi", "pdp11", "both")
        self.assertIn("names 'absent'",
                      self.check_config("[template a]\nprogram = sh\nsecondary = absent\n"))

    def test_a_program_a_child_template_and_a_cold_start(self):
        self.assertEqual(self.warm("program", "x"), "base 32 [base32] [x]\n")
        self.assertEqual(self.warm("narrow-child"), "extra 32 [narrow-child]\n")
        self.assertEqual(self.cold("LD_BIND_NOW", "--env", "LD_BIND_NOW=1", "narrow", "x"),
                         "base 32 [narrow] [x]\n")

    @zygotetest.needs_root
    def test_ids_keep_all_their_bits(self):
        status = status_of(self.warm("--user", "100000", "--group", "100001", "--groups", "100002",
                                     "--caps", "kill,bpf", "--entry", "status", "narrow", cwd="/"))
        self.assertEqual([status[key].split()[0] for key in ("Uid", "Gid", "Groups", "CapEff")],
                         ["100000", "100001", "100002", "0000008000000020"])

    def test_a_limit_keeps_all_its_bits_and_proc_shows_the_command_line(self):
        run = self.begin("run", "--rlimit", "fsize=8G", "--entry", "park", "narrow", "a b")
        self.assertEqual(run.stdout.readline(), "parked\n")
        pid = json.loads(self.zygote("ps", "--json").stdout)["jobs"][0]["pid"]
        with open(f"/proc/{pid}/cmdline") as cmdline, open(f"/proc/{pid}/limits") as limits:
            self.assertEqual(cmdline.read(), "narrow\0a b\0")
            self.assertRegex(limits.read(), rf"Max file size +{8 << 30} +{8 << 30} ")

    def test_a_wrong_abi_fails_the_preload(self):
        self.fails(125, "wrong ELF class", "start", "bad", "--library", HERE + "/base.so",
                   "--set", "abi=i386")
        self.fails(125, "built without that ABI", "start", "bad", "--library", HERE + "/base.so",
                   "--set", "abi=riscv64")
        self.zygote("stop", "bad")


zygotetest.main()
