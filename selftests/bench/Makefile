# SPDX-License-Identifier: MIT
TEST_PROGS := output.py spawn.py
TEST_FILES := ../../scripts/bench-chart
TEST_GEN_FILES := faulty.so

include ../common.mk
