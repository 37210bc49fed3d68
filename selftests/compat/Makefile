# SPDX-License-Identifier: MIT
TEST_PROGS := interfaces.py wire.py configs.py services.py
TEST_FILES := facts.py headers.py commands.py signatures.py conversation.py stored.py record.py
TEST_GEN_FILES := client source-tree

include ../common.mk

$(OUTPUT)/client: $(O)/lib/libzygote.so
$(OUTPUT)/client: LDLIBS += -Wl,-rpath,'$$ORIGIN/../../lib'
