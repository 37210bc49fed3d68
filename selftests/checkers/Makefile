# SPDX-License-Identifier: MIT
TEST_PROGS := fire.py
TEST_GEN_FILES := source-tree

include ../common.mk
