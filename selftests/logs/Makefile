# SPDX-License-Identifier: MIT
TEST_PROGS := lines.py survival.py journal.py journald.py
TEST_FILES := fixture.py

include ../common.mk
