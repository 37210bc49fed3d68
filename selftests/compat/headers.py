# SPDX-License-Identifier: MIT
"""Facts about C headers and shared libraries. The compiler gives the numbers; nothing is run."""
import re
import struct
import subprocess
import tempfile
from pathlib import Path

from facts import TOP
from zygotetest import PREFIX

OURS = r"(?:zygote|wire|limit|ZYGOTE|WIRE|LIMIT)_\w+"
# Their size travels beside them, or they end a structure that has its own.
SIZED_ELSEWHERE = "zygote_request", "zygote_exit", "zygote_received"


def output_of(*command, source=None):
    result = subprocess.run(command, input=source, capture_output=True, text=True)
    assert result.returncode == 0, f"{command}:\n{result.stderr}"
    return result.stdout


class Headers:
    def __init__(self, paths, *flags):
        self.prologue = "".join(f'#include "{path}"\n' for path in paths)
        self.flags = "-std=gnu11", "-D_GNU_SOURCE", f"-I{TOP}/userspace/include", *flags
        self.text = " ".join(self.compile("", "-E", "-P").split())

    def compile(self, source, *flags):
        return output_of("gcc", *self.flags, *flags, "-xc", "-", source=self.prologue + source)

    def evaluate(self, expressions):
        with tempfile.TemporaryDirectory() as directory:
            self.compile(f"const long long values[] = {{ {', '.join(expressions)} }};",
                         "-c", "-o", directory + "/object")
            output_of("objcopy", "-Obinary", "-j.rodata", directory + "/object")
            return [value for value, in
                    struct.iter_unpack("q", Path(directory, "object").read_bytes())]

    def constants(self):
        macros = dict(re.findall(rf"#define ({OURS}) (.+)", self.compile("", "-E", "-dM")))
        names = sorted(name for name, text in macros.items() if '"' not in text)
        for body in re.findall(r"\benum \w* ?\{(.*?)\}", self.text):
            names += re.findall(rf"(?:^|,) ?({OURS})", body)
        for name, value in zip(names, self.evaluate(names), strict=True):
            if re.search(r"_ALL($|_)", name):
                yield f"{name} has {value:#x}"
            else:
                yield f"{name} = {value:#x}" if "_IOC_" in name else f"{name} = {value}"
        yield from sorted(f"{name} = {text}" for name, text in macros.items() if '"' in text)

    def structures(self):
        """Each one's members, as (type, name). A reserved one may be given a meaning."""
        for name, body in re.findall(rf"\bstruct ({OURS}) \{{(.*?); \}}", self.text):
            members = [re.fullmatch(r" ?(.*?) ?(\w+)(?:\[.*\])?", each).groups()
                       for each in re.sub(r" __attribute__\(\(.*?\)\)\)", "", body).split(";")]
            yield name, [each for each in members if not each[1].startswith("reserved")]

    def layouts(self, structures):
        facts = {}
        for name, members in structures:
            grows = name in SIZED_ELSEWHERE or (members[0][1] == "size" and name != "wire_header")
            facts[f"struct {name} size {'>=' if grows else '='} {{}}"] = [f"sizeof(struct {name})"]
            for kind, member in members:
                facts[f"struct {name}.{member} = {kind} at {{}}" +
                      ("" if kind.startswith("struct") else ", {} bytes")] = [
                    f"__builtin_offsetof(struct {name}, {member})",
                    f"sizeof(((struct {name} *)0)->{member})"]
        values = iter(self.evaluate([each for group in facts.values() for each in group]))
        return [fact.format(*[next(values) for _ in group]) for fact, group in facts.items()]

    def prototypes(self):
        """-aux-info leaves the parameters' names out. It gets each callback type as a function."""
        callbacks = re.findall(rf"typedef ([^;(]+)\(\*({OURS})\) ?(\([^;]*\));", self.text)
        source = "".join(f"{result} {name}_type{rest};" for result, name, rest in callbacks)
        with tempfile.NamedTemporaryFile("r") as file:
            self.compile(source, "-fsyntax-only", "-aux-info", file.name)
            found = re.findall(rf"\*/ extern (.*?) ?\b({OURS}) (\(.*\));",
                               Path(file.name).read_text())
        return [f"{name.replace('_fn_type', '_fn')}() = {result} {rest}"
                for result, name, rest in found]


def uapi(bits, path=TOP / "uapi/linux/zygote.h"):
    headers = Headers([path], f"-m{bits}")
    return [*headers.constants(), *headers.layouts(headers.structures())]


def library(directory=TOP / "userspace/include/zygote"):
    headers = Headers(sorted(directory.glob("*.h")))
    return [*headers.constants(), *headers.prototypes(),
            *(f"<zygote/{path.name}>" for path in sorted(directory.glob("*.h")))]


def wire(path=TOP / "userspace/lib/wire.h"):
    """What goes on the wire starts with its size; the header's other structures are for callers."""
    headers = Headers([path, TOP / "userspace/lib/limit.h"])
    return [*headers.constants(), *headers.layouts(
        each for each in headers.structures() if each[1][0] == ("uint32_t", "size"))]


def symbols(path=PREFIX + "/lib/libzygote.so.0"):
    text = output_of("readelf", "--wide", "--dynamic", "--dyn-syms", path)
    defined = re.findall(r" (FUNC|OBJECT|TLS) +\w+ +\w+ +\d+ (\S+)$", text, re.MULTILINE)
    return ["soname = " + re.search(r"soname: \[(.*)\]", text)[1],
            *sorted(f"{name.replace('@@', '@')} = {kind}" for kind, name in defined)]
