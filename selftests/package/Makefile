# SPDX-License-Identifier: MIT
TEST_PROGS := start.py run.py calls.py lifecycle.py versions.py brief.py
TEST_FILES := fixture.py

include ../common.mk
