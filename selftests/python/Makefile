# SPDX-License-Identifier: MIT
TEST_PROGS := basics.py start.py state.py exit.py preload.py versions.py science.py tools.py \
	regrtest.py regrtest-more.py
TEST_GEN_FILES := farewell.so
TEST_FILES := fixture.py suite.py

include ../common.mk
