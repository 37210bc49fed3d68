# SPDX-License-Identifier: MIT
TEST_PROGS := cluster.py
TEST_FILES := ../../scripts/bench-dask

include ../common.mk
