# SPDX-License-Identifier: MIT
TEST_PROGS := checks.py output.py spawn.py
TEST_FILES := fixture.py ../../scripts/bench-chart
TEST_GEN_FILES := faulty.so

include ../common.mk
