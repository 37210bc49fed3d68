# SPDX-License-Identifier: MIT
TEST_PROGS := files.py clone.py notify.py
TEST_FILES := fixture.py client.c
TEST_GEN_FILES := checkout

include ../common.mk

$(OUTPUT)/checkout: Makefile
	$(Q)echo '$(TOP)' >$@
