# SPDX-License-Identifier: MIT
TEST_GEN_PROGS := library program command
TEST_PROGS := image.py
TEST_GEN_FILES := blocks.so probe.so forked.so heap.so unresolved.so sample sample-static own-template
WITH_LIBZYGOTE := static

include ../common.mk

$(OUTPUT)/sample-static: sample.c
	$(call msg,CC,,$@)
	$(Q)$(LINK.c) -static $< -o $@

$(OUTPUT)/own-template: $(O)/lib/libzygote.so
$(OUTPUT)/own-template: private LDLIBS += -Wl,-rpath,'$$ORIGIN/../../lib'
