# SPDX-License-Identifier: MIT
"""What pyproject.toml cannot say: make builds the programs, and they are the wheel's data.

An installer puts data under the environment's prefix, so bin/, lib/ and libexec/ end up beside
each other, as the programs expect. scripts/wheel.mk says which files those are.
"""
from __future__ import annotations

import importlib
import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path
from typing import Any

setuptools: Any = importlib.import_module("setuptools")

# `make wheel` names its own directory, so that nothing is compiled twice.
BUILD = Path(os.environ.get("ZYGOTE_BUILD", "build/pip"))
WORK = BUILD / "setuptools"
CC = shlex.split(os.environ.get("CC") or "cc")
PYTHON_CPPFLAGS = ["-isystem", sysconfig.get_path("include")]

# Debian's packages, with a header and the archive that is linked statically, if any.
LIBRARIES = {
    "libc6-dev": ("stdio.h", "libc.a"),
    "libcap-dev": ("sys/capability.h", "libcap.a"),
    "libinih-dev": ("ini.h", None),
    "libjson-c-dev": ("json-c/json.h", "libjson-c.a"),
    "libseccomp-dev": ("seccomp.h", None),
    "liburing-dev": ("liburing.h", None),
    "python3-dev": ("Python.h", None),
}


def version() -> str:
    header = Path("userspace/lib/util.h").read_text(encoding="utf-8")
    return str(re.findall(r'#define ZYGOTE_VERSION "(.+)"', header)[0])


def ask_compiler(*args: str) -> subprocess.CompletedProcess[bytes]:
    return subprocess.run([*CC, *args], stdin=subprocess.DEVNULL, capture_output=True)


def missing() -> Iterator[tuple[str, str]]:
    """Each thing that the build lacks, and the package that has it."""
    for program, package in (CC[0], "gcc"), ("make", "make"), ("strip", "binutils"):
        if not shutil.which(program):
            yield program, package
    if not shutil.which(CC[0]):
        return
    flags = [*PYTHON_CPPFLAGS, *shlex.split(os.environ.get("CPPFLAGS", ""))]
    for package, (header, archive) in LIBRARIES.items():
        if ask_compiler(*flags, "-include", header, "-M", "-xc", "-").returncode:
            yield f"<{header}>", package
        elif archive and b"/" not in ask_compiler(f"-print-file-name={archive}").stdout:
            yield archive, package


def check_requirements() -> None:
    if sys.platform != "linux":
        sys.exit(f"zygote: cannot build for {sys.platform}: it runs only on Linux")
    lacking = dict(missing())
    if not lacking:
        return
    # Without a compiler there is no telling which of the libraries are there.
    packages = [*lacking.values(), *(LIBRARIES if CC[0] in lacking else ())]
    sys.exit(f"zygote: cannot build without {', '.join(lacking)}; on Debian or Ubuntu, run\n"
             f"    sudo apt-get install {' '.join(packages)}")


class InstallPrograms(setuptools.Command):  # type: ignore[misc]
    description = "build the programs, and lay them out like a prefix"
    user_options: list[tuple[str, str, str]] = []

    def initialize_options(self) -> None:
        self.install_dir: str | None = None

    def finalize_options(self) -> None:
        self.set_undefined_options("install", ("install_data", "install_dir"))

    def run(self) -> None:
        check_requirements()
        # A make above this one has handed down no job slots.
        env = {key: value for key, value in os.environ.items()
               if key not in ("MAKEFLAGS", "MFLAGS", "MAKELEVEL")}
        # A newer compiler's warnings are no reason to fail someone's installation.
        env["CFLAGS"] = env.get("CFLAGS", "-O2 -g") + " -Wno-error"
        if subprocess.run(["make", "wheel-data", f"O={BUILD}", f"WHEEL_DATA={self.install_dir}",
                           f"PYTHON_CPPFLAGS={shlex.join(PYTHON_CPPFLAGS)}"], env=env).returncode:
            sys.exit("zygote: cannot build the programs; make says why above")


class Distribution(setuptools.Distribution):  # type: ignore[misc]
    def has_data_files(self) -> bool:
        return True

    def has_ext_modules(self) -> bool:
        """The python runtime is one, so the wheel is for one platform."""
        return True


WORK.mkdir(parents=True, exist_ok=True)
setuptools.setup(
    version=version(),
    distclass=Distribution,
    cmdclass={"install_data": InstallPrograms},
    options={
        "build": {"build_base": str(WORK)},
        "egg_info": {"egg_base": str(WORK)},
        "bdist_wheel": {"py_limited_api": "cp39"},
    },
)
