# SPDX-License-Identifier: MIT
TEST_PROGS := verdicts.py
TEST_FILES := ../../scripts/run-tests

include ../common.mk
