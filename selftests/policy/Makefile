# SPDX-License-Identifier: MIT
TEST_GEN_PROGS := parse
TEST_GEN_FILES := probe.so
TEST_PROGS := grants.py peers.py manage.py quotas.py
TEST_FILES := fixture.py wire.py
WITH_LIBZYGOTE := static

include ../common.mk

$(OUTPUT)/parse: $(patsubst %,$(O)/obj/daemon/%.o,ids rules settings ini_file log)
$(OUTPUT)/parse: private LDLIBS += $(O)/lib/libzygote.a -Wl,--gc-sections
