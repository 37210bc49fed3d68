#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""The manual names all that the product has, and shows nothing that the product lacks."""
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import unittest
from collections import Counter
from pathlib import Path

sys.path.insert(0, sys.path[0] + "/../lib")
import zygotetest
from blocks import BLOCKS, PAGES, TOP, with_known_accounts
from zygotetest import PREFIX

sys.path.insert(0, PREFIX + "/lib/python")
import zygote
import zygote.channel

OPTION = r"(?<![\w-])--[a-z][\w-]*"
# What the fragments of C leave to their reader.
C_CONTEXT = """
#include <linux/zygote.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <zygote/client.h>
struct zygote_client *client;
struct zygote_command *command;
struct zygote_job *job;
int endpoint;
char *buffer;
void look_at(struct zygote_job *job);
"""


def output_of(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, **options)
    assert (result.returncode, result.stderr) == (0, ""), f"{command}: {result.stderr}"
    return result.stdout


def help_of(command):
    return output_of(*f"{PREFIX}/bin/{command} --help".split(" "))


def literals(*pages):
    """All that these pages set as code, within a line or in a block."""
    inline = re.findall(r"``(.+?)``", "".join(PAGES[page] for page in pages), re.S)
    return "\n".join([*inline, *(block.text for block in BLOCKS if block.page in pages and
                                 block.language not in ("c", "python"))])


COMMANDS = ["zygote " + name for name in re.findall(r"^  (\w+)  +\w", help_of("zygote"), re.M)]
HELP = {command: help_of(command) for command in os.listdir(PREFIX + "/bin") + COMMANDS}
FUNCTIONS = re.findall(r" T (\w+)@", output_of("nm", "-D", PREFIX + "/lib/libzygote.so"))


class Case(unittest.TestCase):
    def assert_named(self, names, text, form=r"(?<![\w-]){}(?![\w-])"):
        self.assertTrue(names)
        self.assertEqual([n for n in names if not re.search(form.format(re.escape(n)), text)], [])


class Complete(Case):
    def test_every_help_has_an_example(self):
        self.assertIn("zygote run", HELP)
        for command, help in HELP.items():
            self.assertRegex(help, rf"\AUsage: {command}\b")
            self.assertRegex(help, rf"\nExamples?:\n(  .*\n)*  .*\b{command}\b")

    def test_commands(self):
        self.assert_named(COMMANDS, literals("command-line"))

    def test_options(self):
        homes = {"zygoted": "daemon", "zygote-bench": "bench"}
        for command, help in HELP.items():
            with self.subTest(command):
                self.assert_named({"--help", *re.findall(OPTION, help.split("\nExample")[0])},
                                  literals(homes.get(command, "command-line")))

    def test_configuration_keys(self):
        source = "".join(path.read_text() for path in TOP.glob("userspace/daemon/*.c"))
        tables = re.findall(r"struct setting \w+\[\] = \{\n(.*?)\n\};", source, re.S)
        keys = re.findall(r'^\t\{ (?:\w+\(|\.key = )?"([\w-]+)"', "\n".join(tables), re.M)
        self.assertLessEqual({"engine", "pool", "network", "max-children", "critical"}, set(keys))
        # Those of a request are the options of a job.
        self.assert_named([key for key in keys if f"--{key} " not in HELP["zygote run"]],
                          literals("configuration", "policy", "sandbox", "services"))
        self.assert_named(keys, literals(*PAGES), r"(?<!\w){}(?![\w-])")

    def test_functions(self):
        self.assert_named(FUNCTIONS, literals("library", "channel"), r"\b{}\(")

    def test_python_names(self):
        self.assert_named(zygote.__all__, literals("python-api"))
        self.assert_named(zygote.channel.__all__, literals("python-channel"))

    def test_ioctls(self):
        header = (TOP / "uapi/linux/zygote.h").read_text()
        self.assert_named(re.findall(r"#define ZYGOTE_IOC_(\w+)\s+_IO", header),
                          literals("kernel-abi"))

    def test_index_and_readme_link_to_every_page(self):
        pages = set(PAGES) - {"README"}
        self.assertEqual(set(re.findall(r"<([\w-]+)\.rst>", PAGES["index"])), pages - {"index"})
        self.assertEqual(set(re.findall(r"Documentation/([\w-]+)\.rst", PAGES["README"])), pages)


class Current(Case):
    """Of every page, whether or not its examples are run."""

    def test_no_table_has_lost_its_head(self):
        """Sphinx would take the rest for a paragraph, without a warning."""
        for name, text in PAGES.items():
            with self.subTest(name):
                borders = Counter(re.findall(r"(?m)^ *=+  [= ]+$", text))
                self.assertEqual([each for each, count in borders.items() if count == 1], [])

    def test_configurations_pass_the_check(self):
        blocks = [block for block in BLOCKS if block.is_configuration]
        self.assertTrue(blocks)
        for block in blocks:
            with self.subTest(block[:2]), tempfile.NamedTemporaryFile("w", dir="/tmp") as file:
                print(with_known_accounts(block.text), file=file, flush=True)
                result = subprocess.run([zygotetest.ZYGOTED, "--check", "--config", file.name],
                                        capture_output=True, text=True)
                self.assertEqual(result.returncode, 0, result.stderr)

    def test_commands_and_their_first_options_exist(self):
        uses = re.findall(r"(?:^ *|\$ |\| |\(|bin/)(zygote [a-z]+|zygoted|zygote-bench)(?![\w:.-])"
                          rf"(?: \[?({OPTION}))?", literals(*PAGES) + "".join(HELP.values()), re.M)
        self.assertTrue(uses)
        for command, option in uses:
            self.assertIn(command, [*HELP, "zygote complete"])
            if option:
                self.assertIn(option, ["--help", *re.findall(OPTION, HELP[command])], command)

    def test_functions_exist(self):
        named = re.findall(r"\b(zygote_\w+)\(", literals(*PAGES))
        self.assertEqual(set(named) - set(FUNCTIONS), {"zygote_main", "zygote_preload"})

    def test_make_targets_exist(self):
        makefiles = "".join(path.read_text() for path in [TOP / "Makefile", *TOP.glob("*/*.mk")])
        targets = re.findall(r"^(?:sudo )?make ([a-z][a-z-]*)(?= |$)", literals(*PAGES), re.M)
        self.assert_named(set(targets), makefiles, r"(?m)^([\w-]+ )*{}( [\w-]+)*:")

    def test_code_compiles(self):
        for block in BLOCKS:
            with self.subTest(block[:2]):
                if block.language == "python":
                    compile(block.text, block.page, "exec")
                elif block.language == "json":
                    list(map(json.loads, block.text.splitlines()))
                elif block.language == "c":
                    source = block.text if "#include" in block.text else (
                        f"{C_CONTEXT}void fragment(void) {{\n{block.text}}}\n")
                    output_of("cc", "-Wall", "-fsyntax-only", f"-I{TOP}/uapi",
                              f"-I{TOP}/userspace/include", "-xc", "-", input=source)


class ManPages(Case):
    @classmethod
    def setUpClass(cls):
        cls.build = cls.enterClassContext(tempfile.TemporaryDirectory())
        cls.root = Path(cls.build, "share/man")
        cls.env = dict(PATH="/usr/bin:/bin", LC_ALL="C.UTF-8", MANWIDTH="80", MANPATH=cls.root)
        output_of("make", "-C", TOP, f"O={cls.build}", "man", env=cls.env)

    def test_each_program_and_the_file_has_its_page(self):
        self.assert_named(["--timeout"], output_of("man", "1", "zygote", env=self.env))
        self.assert_named(["--check"], output_of("man", "8", "zygoted", env=self.env))
        self.assert_named(["--rounds"], output_of("man", "1", "zygote-bench", env=self.env))
        self.assert_named(["pool-max", "zygote-sandbox(7)"],
                          output_of("man", "5", "zygote.conf", env=self.env))
        self.assert_named(["COLLECT"], output_of("man", "7", "zygote-device", env=self.env))

    def test_each_function_leads_to_its_entry(self):
        paths = output_of("man", "-w", "3", *FUNCTIONS, env=self.env).splitlines()
        for function, path in zip(FUNCTIONS, paths, strict=True):
            self.assertIn(function + "(", Path(path).read_text())

    def test_none_has_a_warning_and_each_has_a_summary(self):
        pages = [path for path in self.root.glob("*/*") if path.stem not in FUNCTIONS]
        self.assertEqual(len(pages), len(PAGES) - 1)
        output_of("man", "--warnings", "-l", *pages, env=self.env)
        output_of("lexgrog", *pages, env=self.env)


class Links(Case):
    def test_broken_link_fails_the_build(self):
        tree = Path(self.enterContext(tempfile.TemporaryDirectory()))
        (tree / "userspace").symlink_to(TOP / "userspace")
        (tree / "Documentation").mkdir()
        shutil.copy(TOP / "Documentation/conf.py", tree / "Documentation")
        (tree / "Documentation/there.rst").write_text("There\n=====\n\n`d <#there>`_\n")
        (tree / "Documentation/index.rst").write_text(
            "Index\n=====\n\n`a <there.rst#there>`_ `b <gone.rst>`_ `c <there.rst#gone>`_\n")
        result = subprocess.run(["make", "-sf", TOP / "scripts/docs.mk", "O=out", "docs"], cwd=tree,
                                env={"PATH": "/usr/bin:/bin"}, capture_output=True, text=True)
        self.assertEqual(result.returncode, 2)
        self.assertEqual(re.findall(r"WARNING: (.*)", result.stderr),
                         ["there is no page 'gone.rst'", "there is no section 'there.rst#gone'"])
        self.assertIn('href="there.html#there"', (tree / "out/html/index.html").read_text())


zygotetest.main()
