# SPDX-License-Identifier: MIT
TEST_PROGS := load.py state.py sockets.py refusals.py format.py services.py cgroups.py killed.py
TEST_FILES := fixture.py rewrite.py names.txt ../android/client.py ../terminal/console.py
TEST_GEN_FILES := probe.so actor.so greedy

vpath actor.c ../system
vpath greedy.c ../limits

include ../common.mk

$(OUTPUT)/actor.so: | $(O)/lib/libzygote.so
$(OUTPUT)/actor.so: private LDLIBS += -L$(O)/lib -lzygote -Wl,-rpath,'$$ORIGIN/../lib'
