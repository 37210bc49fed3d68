# SPDX-License-Identifier: MIT
TEST_GEN_PROGS := parcel looper absent calls objects names
TEST_GEN_FILES := member.so
WITH_LIBZYGOTE := static

include ../common.mk

$(OUTPUT)/member.so: | $(O)/lib/libzygote.so
$(OUTPUT)/member.so: private LDLIBS += -L$(O)/lib -lzygote -Wl,-rpath,'$$ORIGIN/../../lib'
