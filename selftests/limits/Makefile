# SPDX-License-Identifier: MIT
TEST_PROGS := times.py refusals.py runaway.py controls.py tree.py
TEST_FILES := fixture.py
TEST_GEN_FILES := greedy

include ../common.mk
