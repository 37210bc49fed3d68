# SPDX-License-Identifier: MIT
TEST_PROGS := completion.py services.py
TEST_FILES := shells.py

include ../common.mk
