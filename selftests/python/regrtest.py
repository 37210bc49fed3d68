#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""The quick ones of CPython's tests of process state."""
import suite
import zygotetest

Regrtest = suite.case_for("atexit fileio resource getpass pwd")

zygotetest.main()
