#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""The configuration, preload lists and batch files, as people and their editors write them."""
import json
import os
import re
import signal
import subprocess
import sys

sys.path.insert(0, sys.path[0] + "/../lib")
import zygotecase
from zygotetest import ZYGOTED, eventually, main

FOLDER = "mes fichiers (copie 2) é"


def each_line(change):
    return lambda text: "".join(change(line) + "\n" for line in text.splitlines())


def each_pair(change):
    return lambda text: re.sub(r"(?m)^([\w-]+) = (.*)", lambda pair: change(*pair.groups()), text)


ANY_FILE = {
    "clean": lambda text: text,
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "mixed_line_ends": lambda text: text.replace("\n", "\r\n", 2),
    "bom": lambda text: "\ufeff" + text,
    "joined_files": each_line(lambda line: "\ufeff" + line),
    "no_last_newline": lambda text: text.rstrip("\n"),
    "blank_lines": each_line(lambda line: f"\n \t\n{line}\n"),
    "indentation": each_line(lambda line: " \t  " + line),
    "trailing_spaces": each_line(lambda line: line + " \t"),
    "long_lines": each_line(lambda line: line + " " * 70000),
}
WITH_COMMENTS = {
    **ANY_FILE,
    "cr": lambda text: text.replace("\n", "\r"),
    "comments": each_line(lambda line: f"# l'été\n{line}  # \"why"),
    "long_comment": lambda text: "# " + "x" * 100000 + "\n" + text,
    "no_break_spaces": each_line(lambda line: f"\xa0\xa0{line}\xa0"),
}


def with_cases(spellings):
    def add(cls):
        for name, spell in spellings.items():
            setattr(cls, "test_" + name, lambda self, spell=spell: self.check(spell))
        return cls
    return add


class Case(zygotecase.Case):
    @classmethod
    def setUpClass(cls):
        super().setUpClass()
        cls.folder = cls.daemon.path(FOLDER)
        os.mkdir(cls.folder)
        os.symlink("/bin/sh", cls.folder + "/my shell")

    @classmethod
    def write(cls, name, text):
        with open(cls.daemon.path(name), "w", encoding="utf-8", newline="") as file:
            file.write(text)
        return file.name


CONFIG = f"""[template NAME]
program = ./my shell
directory = {FOLDER}
env = GREETING=héllo;a#b = c
wrap = env WRAPPED=yes
pool = 0
pool-max = 3
lazy = true
prefault = off
timeout = 90s
"""


@with_cases({
    **WITH_COMMENTS,
    "key_case": each_pair(lambda key, value: f"{key.upper()} = {value}"),
    "underscores": each_pair(lambda key, value: f"{key.replace('-', '_').title()} = {value}"),
    "title_case": lambda text: text.replace("[template ", "[ Template  ").replace("]", " ]"),
    "boolean_case": lambda text: text.replace("true", "True").replace("off", "OFF"),
    "other_booleans": lambda text: text.replace("true", "YES").replace("off", "0"),
    "no_spaces": each_pair(lambda key, value: f"{key}={value}"),
    "colons": each_pair(lambda key, value: f"{key}: {value}"),
    "aligned": each_pair(lambda key, value: f"{key:12}\t=\t{value}"),
    "pasted": lambda text: each_pair(lambda key, value: f"{key}\xa0=\xa0{value}")(
        text.replace("template ", "template\xa0")),
    **{name: each_pair(lambda key, value, quote=quote: f"{key} = " + " ".join(
        quote + word + quote for word in (value.split() if key == "wrap" else [value])))
       for name, quote in (("double_quotes", '"'), ("single_quotes", "'"))},
    "other_units": lambda text: text.replace("90s", "1.5 MIN"),
})
class Configuration(Case):
    def run_check(self, path):
        result = subprocess.run([ZYGOTED, "--check", "--config", path], capture_output=True,
                                text=True)
        return result.returncode, result.stderr

    def check(self, spell):
        name = self.id().rpartition("test_")[2]
        path = self.write("zygote.conf", spell(CONFIG.replace("NAME", name)))
        self.assertEqual(self.run_check(path), (0, ""))
        self.zygote("reload")
        self.assertEqual([self.template(name)[key] for key in ("state", "pool")], ["lazy", 0])
        self.assertEqual(self.zygote("run", name, "-c", 'echo "$GREETING|$WRAPPED"').stdout,
                         "héllo;a#b = c|yes\n")
        text = spell(CONFIG.replace("pool = 0", "pool = x"))
        number = len(re.split(r"\r\n|\r|\n", text[:text.lower().index("pool")]))
        status, message = self.run_check(self.write(FOLDER + "/my.CONF", text))
        self.assertEqual(status, 1)
        self.assertIn(f"{FOLDER}/my.CONF:{number}: bad value", message)

    def test_sizes(self):
        """`format:text` has their values."""
        for size in "256M", "256MiB", "256 MiB", "256mb", "0.25G", "262144K", '"256M"':
            text = f"[template t]\nprogram = sh\nmemory-max = {size}\n" \
                   f"[policy p]\npeer-user = *\nmax-queued = {size}\nrlimits = as={size}\n"
            self.assertEqual(self.run_check(self.write("sizes.conf", text)), (0, ""), size)
        for size in "256X", "256,5M", "M", "256 M B":
            self.assertIn(f":3: bad value '{size}' for key 'memory-max'", self.check_config(
                f"[template t]\nprogram = sh\nmemory-max = {size}\n"))

    def test_utf16_is_named(self):
        with open(self.daemon.path("wide.conf"), "w", encoding="utf-16") as file:
            file.write(CONFIG)
        self.assertIn("save it as UTF-8", self.run_check(file.name)[1])


class BadReload(Case):
    config = ("[template sh]\nprogram = sh\nenv = V=old\npool = 0\n"
              f"[policy p]\npeer-user = {os.geteuid()}\nmax-children = 1\n")

    def check_keeps(self, message):
        pid, seen = self.ready("sh"), self.daemon.log().count("nothing is reloaded")
        self.fails(125, message, "reload")
        self.fails(125, message, "reload", "sh")
        self.daemon.process.send_signal(signal.SIGHUP)
        eventually(lambda: self.daemon.log().count("nothing is reloaded") > seen, "the complaint")
        self.assertEqual([(each["name"], each["pid"], each["reloads"])
                          for each in self.daemon.status()["templates"]], [("sh", pid, 0)])
        self.assertEqual(self.zygote("run", "sh", "-c", "echo $V").stdout, "old\n")
        self.assertIn("max-children = 1", self.zygote(
            "run", "sh", "-c", zygotecase.ZYGOTE + " run sh", status=126).stderr)

    def test_mistake_after_good_changes(self):
        good = "[template sh]\nprogram = sh\nenv = V=new\n[template new]\nprogram = true\n"
        for bad, message in (("[policy p]\nmax-children = many\n", ":7: bad value 'many'"),
                             ("[service s]\ntemplate = gone\n", ":6: [service s] names 'gone'"),
                             ("[template cut", ":6: '[template cut' should end"),
                             ("#" * (1 << 20), "larger than 1 MiB")):
            self.write("zygote.conf", good + bad)
            self.check_keeps(message)

    def test_file_that_is_gone(self):
        os.unlink(self.daemon.path("zygote.conf"))
        self.check_keeps("No such file")


class PreloadList(Case):
    def test_every_spelling(self):
        """One list for each, with modules of its own, and all in one template."""
        keys, modules = [], []
        for name, spell in WITH_COMMENTS.items():
            own = [f"{name}_{number}" for number in range(3)]
            for module in own:
                self.write(f"{FOLDER}/{module}.py", "")
            path = self.write(f"{FOLDER}/{name} é.txt", spell("\n".join(own) + "\n"))
            keys.append("--set=preload-list=" + path)
            modules += own
        self.zygote("start", "py", "--python", sys.executable, "--pool=0", *keys, cwd=self.folder)
        loaded = self.zygote("run", "py", "-c", "import sys; print(*sys.modules)", cwd=self.folder)
        self.assertEqual([name for name in loaded.stdout.split() if name in modules], modules)


BATCH = "".join(json.dumps(line, ensure_ascii=False) + "\n" for line in [
    {"id": 1, "template": "sh", "cwd": FOLDER, "stdout": "out é", "clear-env": True,
     "env": {"V": "é x"}, "args": ["-c", 'echo "$V|$HOME|$(ulimit -n)|$(ulimit -s)"'],
     "rlimit": {"nofile": 100, "stack": "2M"}},
    {"id": 2, "template": "sh", "nice": "high"},
    {"id": 3, "template": "sh", "args": ["-c", "exit 3"]},
])


@with_cases({
    **ANY_FILE,
    "key_case": lambda text: re.sub(r'"(id|template|cwd|clear-env|args|rlimit)"',
                                    lambda key: key[0].upper().replace("-", "_"), text),
    "quoted_boolean": lambda text: text.replace("true", '"Yes"'),
    "quoted_number": lambda text: text.replace("100", '"100"'),
    "number_with_a_point": lambda text: text.replace("100", "100.0"),
    "size_in_mib": lambda text: text.replace("2M", "2 MiB"),
    "escapes": lambda text: text.replace("é", "\\u00e9"),
})
class Batch(Case):
    config = "[template sh]\nprogram = sh\npool = 1\n"

    def results(self, text):
        output = self.zygote("batch", "-j1", self.write(FOLDER + "/jobs é.JSONL", text), status=1)
        return [json.loads(line) for line in output.stdout.splitlines()]

    def check(self, spell):
        text, out = spell(BATCH), self.write(FOLDER + "/out é", "")
        first, bad, last = self.results(text)
        self.assertEqual([(each["id"], each["exit"]) for each in (first, bad, last)],
                         [(1, 0), (2, None), (3, 3)])
        number = text[:text.index("high")].count("\n") + 1
        self.assertRegex(bad["error"], f"^line {number}: bad nice 'high'")
        with open(out, encoding="utf-8") as file:
            self.assertEqual(file.read(), "é x||100|2048\n")

    def test_bare_cr_is_named(self):
        result, = self.results(BATCH.replace("\n", "\r"))
        self.assertIn("save the input with LF or CRLF", result["error"])

    def test_array_is_named(self):
        self.assertIn("no array around them", self.results('[\n  {"template":\n]\n')[0]["error"])


main()
