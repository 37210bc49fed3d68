# SPDX-License-Identifier: MIT
TEST_PROGS := interactive.py programs.py session.py
TEST_GEN_PROGS := controlling
TEST_GEN_FILES := actor actor.so probe.so
TEST_FILES := actor.py console.py
WITH_LIBZYGOTE := static

include ../common.mk
