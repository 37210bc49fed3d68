#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Today's interfaces against the records; and that each check tells growth from a break."""
import copy
import functools
import tempfile
import types
import unittest
from pathlib import Path

import commands
import facts
import headers
import signatures
from zygotetest import ZYGOTE, ZYGOTED, main

documents = functools.cache(commands.documents)

KERNEL_HEADER = """
#include <linux/ioctl.h>
#include <linux/types.h>
#define ZYGOTE_ALL_FLAGS 3
#define ZYGOTE_IOC_POOL _IO(0xBA, 1)
enum zygote_step { ZYGOTE_FIRST, ZYGOTE_LAST, };
struct zygote_sized { __u32 size; __u32 target; };
struct zygote_fixed { __u32 resource; __u32 reserved; };
"""
LIBRARY_HEADER = """
enum zygote_state { ZYGOTE_PENDING, ZYGOTE_EXITED };
typedef void (*zygote_ready_fn)(void *data, int revents);
short zygote_events(const char *path);
"""
WIRE_HEADER = """
#include <stdint.h>
enum wire_type { WIRE_SPAWN = 1, WIRE_KILL };
struct wire_header { uint32_t size; uint32_t id; };
struct wire_wait { uint32_t size; int32_t pid; };
"""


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
        self.check(KERNEL_HEADER, lambda text: headers.uapi(64, self.write("zygote.h", text)), [
            ("__u32 target;", "__u32 target; __u64 more;", None),
            ("__u32 reserved;", "__u32 flags;", None),
            ("ZYGOTE_LAST,", "ZYGOTE_LAST, ZYGOTE_MORE,", None),
            ("ZYGOTE_ALL_FLAGS 3", "ZYGOTE_ALL_FLAGS 7", None),
            ("ZYGOTE_ALL_FLAGS 3", "ZYGOTE_ALL_FLAGS 6", "changed: ZYGOTE_ALL_FLAGS"),
            ("__u32 target;", "__u32 more; __u32 target;", "changed: struct zygote_sized.target"),
            ("__u32 target;", "__s32 target;", "changed: struct zygote_sized.target"),
            ("__u32 reserved;", "__u32 reserved; __u32 more;", "changed: struct zygote_fixed size"),
            ("ZYGOTE_LAST,", "ZYGOTE_MORE, ZYGOTE_LAST,", "changed: ZYGOTE_LAST"),
            ("_IO(0xBA, 1)", "_IOR(0xBA, 1, int)", "changed: ZYGOTE_IOC_POOL"),
            ("ZYGOTE_IOC_POOL", "ZYGOTE_IOC_SIZE", "gone: ZYGOTE_IOC_POOL")])

    def test_layout_that_differs_only_for_32_bit_code(self):
        path = self.write("zygote.h", "struct zygote_pair { int a; long long b; };")
        self.assertRegex("\n".join(facts.broken(*(
            (each := headers.Headers([path], f"-m{bits}")).layouts(each.structures())
            for bits in (64, 32)))), "changed: struct zygote_pair.b")

    def test_prototypes_and_constants(self):
        def facts_of(text):
            return headers.library(self.write("client.h", text).parent)

        self.check(LIBRARY_HEADER, facts_of, [
            ("short ", "int zygote_more(void); short ", None),
            ("short ", "int ", "changed: zygote_events"),
            ("const char *path", "char *path", "changed: zygote_events"),
            ("zygote_events", "zygote_flags", "gone: zygote_events"),
            ("int revents", "long revents", "changed: zygote_ready_fn"),
            ("ZYGOTE_PENDING,", "ZYGOTE_PENDING = 1,", "changed: ZYGOTE_EXITED")])

    def test_wire_structures(self):
        self.check(WIRE_HEADER, lambda text: headers.wire(self.write("wire.h", text)), [
            ("int32_t pid;", "int32_t pid; uint64_t more;", None),
            ("uint32_t id;", "uint32_t id; uint64_t more;", "changed: struct wire_header size"),
            ("WIRE_KILL", "WIRE_NEW, WIRE_KILL", "changed: WIRE_KILL")])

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
