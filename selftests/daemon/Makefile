# SPDX-License-Identifier: MIT
TEST_GEN_PROGS := policy protocol config templates jobs lifecycle faults load
TEST_GEN_FILES := probe.so
WITH_LIBZYGOTE := static

include ../common.mk
