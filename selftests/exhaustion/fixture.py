# SPDX-License-Identifier: MIT
"""What the tests of exhaustion share."""
import sys

sys.path.insert(0, sys.path[0] + "/../lib")
from zygotecase import HERE
from zygotetest import EVERYONE


def config(probe=HERE + "/probe.so", pool=1):
    return (f"[template lib]\nlibrary = {probe}\npool = {pool}\npool-max = {pool}\n"
            "prefault = no\nandroid-socket = lib.sock\n" + EVERYONE)
