# SPDX-License-Identifier: GPL-2.0
TEST_GEN_PROGS := abi objects calls attachments threads processes uring stress
TEST_GEN_PROGS_EXTENDED := latency
LDLIBS += -Wl,--as-needed,-z,now -luring

include ../common.mk

vpath rig.c ../module

helpers := $(OUTPUT)/peer.o $(OUTPUT)/rig.o

$(TEST_GEN_PROGS) $(TEST_GEN_PROGS_EXTENDED): $(helpers)

$(helpers): $(OUTPUT)/%.o: %.c $(LOCAL_HDRS) ../module/rig.h
	$(call msg,CC,,$@)
	$(Q)$(COMPILE.c) $< -o $@
