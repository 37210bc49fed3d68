# SPDX-License-Identifier: MIT
TEST_PROGS := cluster.py bench.py
TEST_FILES := ../../scripts/bench-dask

include ../common.mk
