# SPDX-License-Identifier: MIT
TEST_PROGS := output.py
TEST_GEN_FILES := faulty.so

include ../common.mk
