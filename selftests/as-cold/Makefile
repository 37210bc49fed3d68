# SPDX-License-Identifier: MIT
TEST_PROGS := brief.py rows.py preload.py stale.py reload.py prefault.py
TEST_FILES := fixture.py
TEST_GEN_FILES := subject subject.so plugin.so keeper.so like-rust.so openmp.so unsynced.so \
	allocator.so

include ../common.mk

subject_sources := preloads.c jobs.c

$(OUTPUT)/subject: $(subject_sources) subject.h
	$(call msg,CC,,$@)
	$(Q)$(LINK.c) -Dzygote_main=main $(subject_sources) -o $@

$(OUTPUT)/subject.so: $(subject_sources) subject.h
	$(call msg,CC,,$@)
	$(Q)$(LINK.c) -shared -fPIC $(subject_sources) -o $@

$(OUTPUT)/like-rust.so: keeper.c
	$(call msg,CC,,$@)
	$(Q)$(LINK.c) -shared -fPIC -DLIKE_RUST $< -o $@

$(OUTPUT)/openmp.so: private CFLAGS += -fopenmp

$(OUTPUT)/unsynced.so: unsynced.cc
	$(call msg,CXX,,$@)
	$(Q)$(CXX) -O1 -Wall -Werror -shared -fPIC $< -o $@
