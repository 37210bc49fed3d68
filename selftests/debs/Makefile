# SPDX-License-Identifier: MIT
TEST_PROGS := contents.py service.py
TEST_FILES := fixture.py machine.py

include ../common.mk
