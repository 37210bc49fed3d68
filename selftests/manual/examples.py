# SPDX-License-Identifier: MIT
"""Running the examples of a section, as Documentation/contributing.rst describes."""
import itertools
import json
import os
import re
import shlex
import subprocess
import time
import unittest
from pathlib import Path

import samples
import zygotetest
from blocks import BLOCKS, TOP, with_known_accounts
from zygotecase import NOBODY
from zygotetest import PATIENCE, PREFIX, ZYGOTE

# The pages whose examples are run. Those of any other may install, load or reach anything.
PAGES = """android as-cold channel command-line configuration debugging getting-started job-limits
    kernel-abi library logs operating policy preloading python python-api python-channel recipes
    runtimes sandbox services templates""".split()

NEEDS_GUEST = r"memory-max =|/dev/zygote|\[service|zygote/channel\.h|import channel"
NEEDS_ROOT = r"user = |--user "
EXCHANGE = r"^\$ ((?:.*[|\\]\n)*.*\n)((?:(?!\$ ).*\n)*)"
MAY_START_COLD = r"cold: |--wrap"
# As if libzygote were installed.
COMPILER = "#!/bin/sh\nexec /usr/bin/cc {} \"$@\"\n".format(shlex.join([
    f"-I{TOP}/userspace/include", f"-I{TOP}/uapi", f"-L{PREFIX}/lib", f"-Wl,-rpath,{PREFIX}/lib"]))


def expectation(shown):
    """A pattern for what a page shows as a command's output."""
    pattern = re.escape(tidy(shown)).replace(re.escape("..."), ".*")
    pattern = re.sub(r"\b812\b", r"\\d+", pattern)
    return re.sub(r"\d+\\\.\d+(?=\\ (s|ms|MiB)\b)", r"[\\d.]+", pattern)


def tidy(text):
    return "\n".join(" ".join(line.split()) for line in text.strip().splitlines())


def steps_of(block):
    """(command, what it prints), with None for a command that only has to succeed."""
    if block.language == "sh":
        yield block.text, None
    elif block.language == "console":
        yield from re.findall(EXCHANGE, block.text, re.M)


def make_virtualenv(path):
    """Debian's Python and its packages, with zygote as if it were installed."""
    packages = path / f"lib/{Path('/usr/bin/python3').resolve().name}/site-packages"
    packages.mkdir(parents=True)
    (packages / "zygote.pth").write_text(f"{PREFIX}/lib/python\n")
    (path / "pyvenv.cfg").write_text("home = /usr/bin\ninclude-system-site-packages = true\n")
    (path / "bin").mkdir()
    for name in "python", "python3":
        (path / "bin" / name).symlink_to("/usr/bin/python3")


class Examples(unittest.TestCase):
    def run_section(self, blocks):
        self.text = "".join(block.text for block in blocks)
        if re.search(NEEDS_ROOT, self.text) and os.geteuid():
            self.skipTest("needs root")
        if "preload-user" in self.text and subprocess.call(["test", "-x", ZYGOTE], **NOBODY):
            self.skipTest("other users cannot reach the build")
        self.daemon = zygotetest.Daemon()
        self.addCleanup(self.daemon.stop)
        self.home = Path(self.daemon.directory)
        self.env = dict(
            PATH=f"{self.home}/venv/bin:{PREFIX}/bin:/usr/bin:/bin", HOME=str(self.home),
            LANG="C.UTF-8", ZYGOTE_SOCKET=self.daemon.socket)
        self.write_files(blocks)
        for key, command in samples.COMMANDS.items():
            if key in self.text and command not in self.text:
                self.run_steps([(command, None)])
        self.start_daemon(blocks)
        self.run_steps([step for block in blocks for step in steps_of(block)] or
                       [(f"python3 {block.file}", None) for block in blocks if block.file])
        if not re.search(MAY_START_COLD, self.text):
            for template in self.daemon.status()["templates"]:
                self.assertEqual(template["cold_starts"], 0, template)

    def local(self, text):
        return text.replace("/srv/", f"{self.home}/srv/").replace("/run/zygote/",
                                                                  f"{self.home}/run/")

    def write_files(self, blocks):
        named = {block.file: block.text for block in BLOCKS + blocks if block.file}
        for name, text in {**samples.FILES, **named}.items():
            (self.home / name).parent.mkdir(parents=True, exist_ok=True)
            (self.home / name).write_text(text)
        for path in "venv", "srv/app/venv", "srv/shop/venv":
            make_virtualenv(self.home / path)
        (self.home / "venv/bin/cc").write_text(COMPILER)
        (self.home / "venv/bin/cc").chmod(0o755)

    def start_daemon(self, blocks):
        config = "".join(block.text for block in blocks if block.language == "ini")
        for name, keys in samples.TEMPLATES.items():
            if not re.search(rf"(template|zygote start) {name}\b", self.text):
                config += f"[template {name}]\n{keys}\nlazy = yes\n"
        # The default could pass in a guest on a busy machine.
        config = re.sub(r"(?m)^\[service .*\n", r"\g<0>attach-timeout = 2m\n", config)
        (self.home / "zygote.conf").write_text(with_known_accounts(self.local(config)))
        self.daemon.under = ["env", "-i", *(f"{key}={value}" for key, value in self.env.items())]
        self.daemon.start()
        self.addCleanup(self.end_jobs)
        while self.is_loading():
            time.sleep(0.5 if zygotetest.IN_GUEST else 0.02)

    def is_loading(self):
        """It fails once a preload has, at the latest by the daemon's preload-timeout."""
        templates = self.daemon.status()["templates"]
        self.assertEqual([each for each in templates if each["error"]], [])
        return any(each["state"] == "loading" for each in templates)

    def end_jobs(self):
        for job in json.loads(self.daemon.zygote("ps", "--json").stdout)["jobs"]:
            self.daemon.zygote("kill", "-KILL", str(job["pid"]))
            self.daemon.zygote("wait", str(job["pid"]))

    def run_steps(self, steps):
        """In one shell, as a reader would type them."""
        script = "set -e\nulimit -c 0\n"
        for number, (command, shown) in enumerate(steps):
            script += self.local(command) + "\n" if shown is None else (
                f"{{ {self.local(command)}\n}} > ~/printed.{number} 2>&1 || true\n")
        with open(self.home / "printed", "w+") as output:
            result = subprocess.run(["bash", "-c", script], cwd=self.home, env=self.env,
                                    stdin=subprocess.DEVNULL, stdout=output, stderr=output,
                                    timeout=8 * PATIENCE)
            output.seek(0)
            self.assertEqual(result.returncode, 0, f"{script}\n{output.read()}")
        for number, (command, shown) in enumerate(steps):
            if shown is not None:
                printed = (self.home / f"printed.{number}").read_text()
                printed = re.sub(r"^bash: line \d+: +\d+ Killed .*", "", printed, flags=re.M)
                self.assertRegex(tidy(printed), rf"\A{expectation(shown)}\Z", command)


def cases(in_guest):
    """A class with a case for each section that needs the guest, or for each that does not."""
    methods = {}
    for (page, section), group in itertools.groupby(BLOCKS, lambda block: block[:2]):
        blocks = [block for block in group if block.language]
        text = "".join(block.text for block in blocks)
        runnable = any(block.language in ("ini", "sh", "console") or block.file for block in blocks)
        if page in PAGES and runnable and bool(re.search(NEEDS_GUEST, text)) == in_guest:
            name = re.sub(r"\W+", "_", f"test_{page}__{section}".lower()).strip("_")
            methods[name] = lambda self, blocks=blocks: self.run_section(blocks)
    assert methods, "found no examples"
    return type("Examples", (Examples,), {"__module__": "__main__", **methods})
