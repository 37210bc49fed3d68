# SPDX-License-Identifier: MIT
TEST_PROGS := files.py clone.py notify.py
TEST_FILES := fixture.py client.c
TEST_GEN_FILES := source-tree

include ../common.mk
