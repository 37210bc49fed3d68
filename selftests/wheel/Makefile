# SPDX-License-Identifier: MIT
TEST_PROGS := install.py
TEST_GEN_FILES := source-tree

include ../common.mk
