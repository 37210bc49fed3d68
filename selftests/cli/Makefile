# SPDX-License-Identifier: MIT
TEST_PROGS := run.py batch.py manage.py
TEST_FILES := fixture.py

include ../common.mk
