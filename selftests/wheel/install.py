#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""make wheel and pip install, offline, and then an ordinary user with nothing set up."""
import glob
import json
import os
import re
import select
import shutil
import signal
import subprocess
import sys
import tempfile
import unittest
import venv
import zipfile
from pathlib import Path

import cloudpickle

sys.path.insert(0, sys.path[0] + "/../lib")
from zygotecase import HERE, NOBODY
from zygotetest import PATIENCE, PREFIX, main

TOP = Path(Path(HERE, "source-tree").read_text().rstrip("\n"))
USER = NOBODY if os.geteuid() == 0 else {"cwd": "/"}
PIP = ["-m", "pip", "--isolated", "--no-cache-dir", "--disable-pip-version-check"]
SYSTEM_PATH = "/usr/bin:/bin"

CALLER = """
import json, os, sys, zygote
zygote.start("own", preload=["decimal", "fractions"], pool=2, prefault=False)
def look():
    return os.getpid(), os.getuid(), sys.prefix, "fractions" in sys.modules
with zygote.Executor("own") as executor:
    seen = [executor.submit(look).result() for _ in range(3)]
    crash = executor.submit(os.abort).exception()
with open("/proc/self/maps") as maps:
    libraries = sorted({line.split(None, 5)[5].strip() for line in maps if "libzygote" in line})
print(json.dumps([seen, type(crash).__name__, libraries]))
"""


def setUpModule():
    global scratch
    scratch = Path(unittest.enterModuleContext(
        tempfile.TemporaryDirectory(prefix="zygote-test.", dir="/tmp")))
    scratch.chmod(0o755)
    os.umask(0o022)


def run(*command, status=0, env={}, **options):
    result = subprocess.run(command, env={"PATH": SYSTEM_PATH, **env}, text=True, timeout=280,
                            stdin=subprocess.DEVNULL, capture_output=True, **options)
    assert result.returncode == status, f"{command}:\n{result.stdout}{result.stderr}"
    return result


def copy_of_sources(name):
    """Of the working tree, which need not be a repository, and may have changes."""
    copy = scratch / name
    for part in "scripts", "uapi", "userspace":
        shutil.copytree(TOP / part, copy / part)
    for part in "Makefile", "MANIFEST.in", "README.md", "pyproject.toml", "setup.py":
        shutil.copy(TOP / part, copy)
    return copy


class Installed:
    """What must hold of the virtualenv `prefix`, however the package got there."""

    def setUp(self):
        if os.path.exists("/run/zygote/zygote.sock"):
            self.skipTest("this machine has a system daemon")
        self.home = tempfile.mkdtemp(dir=scratch)
        os.chown(self.home, USER.get("user", -1), USER.get("group", -1))
        self.addCleanup(self.stop_daemon)

    def as_user(self, *command, path=None):
        env = {"PATH": path or f"{self.prefix}/bin:{SYSTEM_PATH}", "HOME": self.home,
               "XDG_RUNTIME_DIR": self.home}
        return run(*command, env=env, **USER).stdout

    def status(self):
        return json.loads(self.as_user("zygote", "status", "--json"))

    def stop_daemon(self):
        if os.path.exists(self.home + "/zygote/zygote.sock"):
            with open(os.pidfd_open(self.status()["pid"]), "rb", 0) as daemon:
                signal.pidfd_send_signal(daemon.fileno(), signal.SIGTERM)
                self.assertTrue(select.select([daemon], [], [], PATIENCE)[0])

    def test_executor_works_with_no_daemon_and_no_activation(self):
        seen, crash, libraries = json.loads(
            self.as_user(f"{self.prefix}/bin/python", "-c", CALLER, path=SYSTEM_PATH))
        self.assertEqual(len({pid for pid, *_ in seen}), 3)
        self.assertEqual([rest for _, *rest in seen],
                         3 * [[USER.get("user", os.getuid()), str(self.prefix), True]])
        self.assertEqual(crash, "CallCrashed")
        self.assertEqual(libraries, [f"{self.prefix}/lib/libzygote.so.0"])
        status = self.status()
        self.assertEqual(os.readlink(f"/proc/{status['pid']}/exe"), f"{self.prefix}/bin/zygoted")
        self.assertEqual(status["engine"], "plain")
        self.assertEqual([(each["warm_starts"], each["cold_starts"])
                          for each in status["templates"]], [(4, 0)])

    def test_programs_are_on_the_path(self):
        self.as_user("zygote", "start", "echo", "--program", "/bin/echo")
        self.assertEqual(self.as_user("zygote", "run", "echo", "hello"), "hello\n")
        self.assertEqual(self.status()["templates"][0]["warm_starts"], 1)
        version = self.as_user("python", "-c", "import importlib.metadata, zygote.channel\n"
                               "print(importlib.metadata.version('zygote'))")
        self.assertEqual(self.as_user("zygoted", "--version"), f"zygoted {version}")


class Wheel(Installed, unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        run("make", "-C", TOP, "wheel", f"O={PREFIX}", env={"HOME": scratch})
        [cls.wheel] = glob.glob(PREFIX + "/wheel/*.whl")
        cls.prefix = cls.install("wheel")

    @classmethod
    def pip(cls, prefix, *args):
        run(sys.executable, *PIP, "--python", prefix / "bin/python", *args)

    @classmethod
    def install(cls, name):
        """Of the machine's packages, the virtualenv gets cloudpickle alone."""
        prefix = scratch / name
        venv.create(prefix, symlinks=True)
        [packages] = prefix.glob("lib/python3*/site-packages")
        for path in glob.glob(os.path.dirname(cloudpickle.__file__) + "*"):
            (packages / os.path.basename(path)).symlink_to(path)
        cls.pip(prefix, "install", "--no-index", cls.wheel)
        return prefix

    def test_is_for_one_platform_and_every_python(self):
        self.assertRegex(self.wheel, r"/zygote-[\d.]+-cp39-abi3-linux_\w+\.whl$")

    def test_has_all_of_the_build_but_the_benchmark_and_the_32_bit_runtimes(self):
        with zipfile.ZipFile(self.wheel) as wheel:
            names = {re.sub(r"^zygote-.*\.data/data/", "", name) for name in wheel.namelist()}
        built = {os.path.relpath(path, PREFIX).removeprefix("lib/python/")
                 for part in ("bin", "libexec", "lib/python")
                 for path in Path(PREFIX, part).rglob("*") if path.is_file()}
        wanted = {name for name in built if not re.search("bench|i386|__pycache__", name)}
        self.assertEqual({name for name in names if ".dist-info/" not in name},
                         wanted | {"lib/libzygote.so.0"})

    def test_manual_names_the_shared_libraries_that_it_needs(self):
        files = [path for part in ("bin/zygote*", "lib/libzygote*", "libexec/**/*")
                 for path in self.prefix.glob(part)
                 if path.is_file() and path.read_bytes().startswith(b"\x7fELF")]
        needed = set(re.findall(r"\(NEEDED\).*\[(.*)\]", run("readelf", "-d", *files).stdout))
        named = re.findall(r"^``(lib\S+\.so\.\d+)`` ",
                           (TOP / "Documentation/python-api.rst").read_text(), re.MULTILINE)
        self.assertEqual({name for name in needed if not name.startswith("ld-")}, set(named))

    def test_uninstalling_leaves_no_file(self):
        prefix = self.install("undone")
        self.pip(prefix, "uninstall", "--yes", "zygote")
        self.assertEqual([path for path in prefix.rglob("*")
                          if path.is_file() and "zygote" in str(path.relative_to(prefix))], [])


class Git(Installed, unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        clone = copy_of_sources("repository")
        git = "git", "-C", clone, "-c", "user.name=test", "-c", "user.email=test@example.invalid"
        for args in ["init"], ["add", "."], ["commit", "-m", "All"]:
            run(*git, *args)
        # Offline, the machine's own pip, setuptools, wheel and cloudpickle have to do.
        cls.prefix = scratch / "with space"
        venv.create(cls.prefix, symlinks=True, system_site_packages=True)
        home = scratch / "home"
        home.mkdir()
        run("chown", "-R", str(USER.get("user", os.getuid())), clone, cls.prefix, home)
        run(cls.prefix / "bin/python", *PIP, "install", "--no-index", "--no-build-isolation",
            "--ignore-installed", "--no-deps", f"git+file://{clone}",
            env={"CFLAGS": "-O0", "HOME": home}, **USER)
        shutil.rmtree(clone)


class Lacking(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.sources = copy_of_sources("lacking")

    def complaint(self, **env):
        return run(sys.executable, *PIP, "wheel", "--no-index", "--no-deps", "--no-build-isolation",
                   ".", cwd=self.sources, env=env, status=1).stderr

    def test_compiler(self):
        self.assertRegex(self.complaint(CC="absent-cc"),
                         r"cannot build without absent-cc; .*\n *sudo apt-get install gcc .*"
                         r"liburing-dev")

    def test_libraries(self):
        include = scratch / "include"
        include.mkdir()
        for header in "ini.h", "liburing.h":
            (include / header).write_text("#include <not/installed.h>\n")
        self.assertRegex(self.complaint(CPPFLAGS=f"-I{include}"),
                         r"cannot build without <ini.h>, <liburing.h>; .*\n"
                         r" *sudo apt-get install libinih-dev liburing-dev\n")


main()
