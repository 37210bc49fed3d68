# SPDX-License-Identifier: MIT
TEST_GEN_PROGS := calls connection
TEST_GEN_FILES := probe.so
WITH_LIBZYGOTE := shared

include ../common.mk
