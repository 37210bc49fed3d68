# SPDX-License-Identifier: MIT
TEST_GEN_PROGS := manager
TEST_GEN_FILES := actor.so
TEST_PROGS := config.py demand.py instances.py records.py reclaim.py boot.py survival.py
TEST_FILES := fixture.py
WITH_LIBZYGOTE := static

include ../common.mk

$(OUTPUT)/manager: $(addprefix $(O)/obj/system/,manager.o record.o reclaim.o)

$(OUTPUT)/actor.so: | $(O)/lib/libzygote.so
$(OUTPUT)/actor.so: private LDLIBS += -L$(O)/lib -lzygote -Wl,-rpath,'$$ORIGIN/../../lib'
