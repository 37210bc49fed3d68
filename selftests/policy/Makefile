# SPDX-License-Identifier: MIT
TEST_GEN_PROGS := parse
TEST_GEN_FILES := probe.so member.so
TEST_PROGS := grants.py peers.py reuse.py manage.py quotas.py harm.py services.py
TEST_FILES := fixture.py
WITH_LIBZYGOTE := static

include ../common.mk

$(OUTPUT)/parse: $(patsubst %,$(O)/obj/daemon/%.o,ids rules settings ini_file log)
$(OUTPUT)/parse: private LDLIBS += $(O)/lib/libzygote.a -Wl,--gc-sections

$(OUTPUT)/member.so: | $(O)/lib/libzygote.so
$(OUTPUT)/member.so: private LDLIBS += -L$(O)/lib -lzygote -Wl,-rpath,'$$ORIGIN/../lib'
