# SPDX-License-Identifier: MIT
TEST_PROGS := spellings.py

include ../common.mk
