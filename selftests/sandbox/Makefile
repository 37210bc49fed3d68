# SPDX-License-Identifier: MIT
TEST_PROGS := namespaces.py files.py calls.py reach.py label.py mistakes.py
TEST_FILES := fixture.py
TEST_GEN_FILES := attempt.so attempt32.so threaded.so without

include ../common.mk

$(OUTPUT)/attempt32.so: attempt.c
	$(call msg,CC,,$@)
	$(Q)$(LINK.c) -m32 -shared -fPIC $< -o $@

$(OUTPUT)/without: private LDLIBS += -lseccomp
