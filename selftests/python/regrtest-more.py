#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""The rest of CPython's tests of process state."""
import suite
import zygotetest

Regrtest = suite.case_for("""
    os posix sys site runpy gc random tempfile time locale fcntl pty select threading signal
    threading_local thread fork1 wait4 warnings traceback module finalization file print
    sysconfig pkgutil zipimport frame sys_setprofile popen mmap uuid builtin utf8_mode
    """)

zygotetest.main()
