# SPDX-License-Identifier: MIT
"""The python runtime, as far as it is written in Python.

boot.py takes these modules out of sys.modules again. They import only what the interpreter has
built in or has loaded at its start, so that a job finds no module that a cold run would lack.
"""
