# SPDX-License-Identifier: MIT
TEST_GEN_PROGS := soak
TEST_GEN_FILES := worker.so
TEST_PROGS := sabotage.py
WITH_LIBZYGOTE := static

include ../common.mk

$(OUTPUT)/soak: client.c killer.c usage.c

$(OUTPUT)/worker.so: | $(O)/lib/libzygote.so
$(OUTPUT)/worker.so: private LDLIBS += -L$(O)/lib -lzygote -Wl,-rpath,'$$ORIGIN/../../lib'
