# SPDX-License-Identifier: MIT
TEST_PROGS := calls.py command.py examples.py lifecycle.py looper.py absent.py
TEST_FILES := fixture.py peer.py

include ../common.mk
