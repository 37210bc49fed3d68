# SPDX-License-Identifier: MIT
TEST_GEN_PROGS := wire spec text
WITH_LIBZYGOTE := static

include ../common.mk
