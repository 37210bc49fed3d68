# SPDX-License-Identifier: MIT
TEST_GEN_PROGS := scan
TEST_GEN_FILES := probe.so $(if $(filter x86_64,$(shell uname -m)),probe32.so)
TEST_PROGS := framing.py spawn.py templates.py sockets.py activation.py
TEST_FILES := client.py fixture.py
WITH_LIBZYGOTE := static

include ../common.mk

$(OUTPUT)/scan: $(O)/obj/daemon/android_scan.o

$(OUTPUT)/probe32.so: probe.c $(LOCAL_HDRS)
	$(call msg,CC,,$@)
	$(Q)$(LINK.c) -m32 -shared -fPIC $< -o $@
