# SPDX-License-Identifier: MIT
TEST_GEN_PROGS := fields failures
TEST_GEN_FILES := probe.so
WITH_LIBZYGOTE := static

include ../common.mk
