# SPDX-License-Identifier: MIT
TEST_PROGS := descriptors.py processes.py memory.py log.py clients.py
TEST_FILES := fixture.py
TEST_GEN_FILES := probe.so scarce.so

include ../common.mk
