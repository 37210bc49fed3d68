# SPDX-License-Identifier: GPL-2.0
TEST_GEN_PROGS := abi spawn pool fork ticket uring teardown stress unload
TEST_GEN_PROGS_EXTENDED := latency
LDLIBS += -Wl,--as-needed,-z,now -luring

include ../common.mk

$(TEST_GEN_PROGS) $(TEST_GEN_PROGS_EXTENDED): $(OUTPUT)/rig.o

$(OUTPUT)/rig.o: rig.c $(LOCAL_HDRS)
	$(call msg,CC,,$@)
	$(Q)$(COMPILE.c) $< -o $@
