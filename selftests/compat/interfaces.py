#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Today's interfaces against the records; and that each check tells growth from a break."""
import copy
import functools
import shutil
import tempfile
import types
import unittest
from pathlib import Path

import commands
import facts
import headers
import signatures
from facts import TOP
from zygotetest import ZYGOTE, ZYGOTED, main

documents = functools.cache(commands.documents)


class Kept(unittest.TestCase):
    def test_kernel_abi(self):
        facts.assert_kept("uapi", headers.uapi(64))

    def test_kernel_abi_is_the_same_for_32_bit_code(self):
        facts.assert_kept("uapi", headers.uapi(32))

    def test_symbols(self):
        facts.assert_kept("symbols", headers.symbols())

    def test_prototypes_and_constants(self):
        facts.assert_kept("library", headers.library())

    def test_wire_structures(self):
        facts.assert_kept("wire-structures", headers.wire())

    def test_options(self):
        facts.assert_kept("options", commands.options())

    def test_json_fields(self):
        facts.assert_kept("json", commands.json_fields(documents()))

    def test_python_package(self):
        facts.assert_kept("python", signatures.package())


class Noticed(unittest.TestCase):
    """Each edit is (old text, new text, what the check says), and says None if it is growth."""

    def setUp(self):
        self.directory = Path(self.enterContext(tempfile.TemporaryDirectory()))

    def check(self, text, facts_of, edits):
        then = facts_of(text)
        for old, new, complaint in edits:
            with self.subTest(new):
                self.assertIn(old, text)
                now = facts_of(text.replace(old, new, 1))
                if complaint:
                    self.assertRegex("\n".join(facts.broken(then, now)), complaint)
                else:
                    self.assertEqual(facts.broken(then, now), [])
                    self.assertTrue(facts.grown(then, now))

    def write(self, name, text):
        (self.directory / name).write_text(text)
        (self.directory / name).chmod(0o755)
        return self.directory / name

    def test_kernel_abi(self):
        header = (TOP / "uapi/linux/zygote.h").read_text()
        self.check(header, lambda text: headers.uapi(64, self.write("zygote.h", text)), [
            ("__u32 target;\n};", "__u32 target; __u64 more; };", None),
            ("__u32 target;\n};", "__u32 more; __u32 target; };", "changed: .*zygote_pool.target"),
            ("__u32 target;\n};", "__s32 target; };", "changed: .*zygote_pool.target"),
            ("struct zygote_rlimit {", "struct zygote_rlimit { __u64 a;", "zygote_rlimit size"),
            ("ZYGOTE_STEP_UMASK,", "ZYGOTE_STEP_NEW, ZYGOTE_STEP_UMASK,", "changed: .*STEP_UMASK"),
            ("ZYGOTE_IOC_MAGIC, 0x10", "ZYGOTE_IOC_MAGIC, 0x1f", "changed: ZYGOTE_IOC_POOL"),
            ("#define ZYGOTE_SPAWN_NOWAIT", "#define ZYGOTE_SPAWN_NOW", "gone: .*SPAWN_NOWAIT")])

    def test_layout_that_differs_only_for_32_bit_code(self):
        path = self.write("zygote.h", "struct zygote_pair { int a; long long b; };")
        self.assertRegex("\n".join(facts.broken(*(
            (each := headers.Headers([path], f"-m{bits}")).layouts(each.structures())
            for bits in (64, 32)))), "changed: struct zygote_pair.b")

    def test_prototypes_and_constants(self):
        def facts_of(text):
            self.write("client.h", text)
            return headers.library(self.directory)

        shutil.copytree(TOP / "userspace/include/zygote", self.directory, dirs_exist_ok=True)
        client = (self.directory / "client.h").read_text()
        self.check("typedef void (*zygote_test_fn)(int);\n" + client, facts_of, [
            ("int zygote_fd(", "int zygote_more(void); int zygote_fd(", None),
            ("short zygote_events(", "int zygote_events(", "changed: zygote_events"),
            ("zygote_test_fn)(int)", "zygote_test_fn)(long)", "changed: zygote_test_fn"),
            ("ZYGOTE_JOB_PENDING,", "ZYGOTE_JOB_PENDING = 1,", "changed: ZYGOTE_JOB_EXITED"),
            ("ZYGOTE_INHERIT_ALL (", "ZYGOTE_INHERIT_ALL (1 << 30) | (", None),
            ("ZYGOTE_INHERIT_ALL (", "ZYGOTE_INHERIT_ALL 1 & (", "changed: ZYGOTE_INHERIT_ALL")])

    def test_wire_structures(self):
        header = (TOP / "userspace/lib/wire.h").read_text()
        self.check(header, lambda text: headers.wire(self.write("wire.h", text)), [
            ("uint64_t max_rss_kb;", "uint64_t max_rss_kb; uint64_t more;", None),
            ("uint64_t id;\n};", "uint64_t id; uint64_t more; };", "wire_header size"),
            ("WIRE_SPAWN = 1,", "WIRE_SPAWN = 1, WIRE_NEW,", "changed: WIRE_KILL")])

    def test_symbols(self):
        def facts_of(text):
            headers.output_of("gcc", "-shared", "-xc", "-", "-o", self.directory / "so",
                              f"-Wl,-soname,so.0,--version-script={self.write('map', text)}",
                              source="void a(void) {} void b(void) {} void c(void) {}")
            return headers.symbols(self.directory / "so")

        self.check("V_1 { global: a; b; local: *; };", facts_of, [
            ("};", "}; V_2 { c; } V_1;", None),
            ("b; ", "", "gone: b@V_1"),
            ("b; local: *; };", "local: *; }; V_2 { b; } V_1;", "gone: b@V_1")])

    def test_options(self):
        def facts_of(script):
            return commands.options(*(
                self.write(name, f"#!/bin/bash\nset -o pipefail\n{path} \"$@\" | sed '{script}'\n")
                for name, path in (("zygote", ZYGOTE), ("zygoted", ZYGOTED))))

        self.check("b", facts_of, [
            ("b", "s/^  --json/  --yaml\\n&/", None),
            ("b", "s/--pool N/--pool/", "changed: zygote start --pool"),
            ("b", "/--clear-env/d", "gone: zygote run --clear-env"),
            ("b", "s/--check/--verify/g", "gone: zygoted --check")])

    def test_json_fields(self):
        def after(edit):
            edited = copy.deepcopy(documents())
            edit(dict(edited)["status"]["templates"][0])
            return facts.broken(commands.json_fields(documents()), commands.json_fields(edited))

        self.assertEqual(after(lambda template: template.update(more=1)), [])
        self.assertIn("gone: status.templates[].pool", after(lambda template: template.pop("pool")))
        self.assertRegex(after(lambda template: template.update(pid="1"))[0], "changed: .*pid type")

    def test_python_package(self):
        def facts_of(text):
            module = types.ModuleType("zygote")
            exec(text, vars(module))
            return list(signatures.of_module(module))

        self.check("def run(a, b=1, *, c=2): pass\nclass Error(OSError):\n step = None", facts_of, [
            ("c=2", "c=2, d=3", None),
            ("(a,", "(a=0,", None),
            ("c=2", "c=2, d", "changed: zygote.run required"),
            ("b=1", "z=0, b=1", r"changed: zygote.run\(b\) position"),
            ("c=2", "c=3", r"changed: zygote.run\(c\) default"),
            ("(a,", "(a, /,", r"gone: zygote.run\(a\) keyword"),
            ("OSError", "Exception", "gone: zygote.Error derives from OSError"),
            ("step", "stage", "gone: zygote.Error.step")])


main()
