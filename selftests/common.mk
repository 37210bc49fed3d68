# SPDX-License-Identifier: MIT
#
# The last line of every collection's Makefile includes this. Before it, set lib.mk's variables
# (TEST_GEN_PROGS, TEST_PROGS, TEST_GEN_FILES, TEST_FILES...), and perhaps:
#
#   WITH_LIBZYGOTE := static | shared    link the test programs with lib/*.c and libzygote
#
# NAME.so in TEST_GEN_FILES is built from NAME.c, or from lib/jobs/NAME.c. source-tree there
# is a file with the path of the top directory, for a test that reads the sources.

ifeq ($(and $(O),$(OUTPUT),$(KSFT)),)
$(error run "make selftests" in the top directory)
endif

TOP := $(abspath ../..)

CFLAGS += -std=gnu11 -O1 -g -Wall -Wextra -Werror -Wno-unused-parameter -Wno-sign-compare \
	-Wno-missing-field-initializers -pthread
CFLAGS += -isystem $(KSFT) -I$(TOP)/uapi -I$(TOP)/userspace -I$(TOP)/userspace/include -I$(TOP)
LOCAL_HDRS += $(wildcard *.h $(TOP)/selftests/lib/*.h $(TOP)/uapi/linux/*.h \
	$(TOP)/userspace/include/zygote/*.h)

include $(KSFT)/lib.mk

$(shell mkdir -p $(OUTPUT))

vpath %.c $(TOP)/selftests/lib/jobs

$(OUTPUT)/%.so: %.c $(LOCAL_HDRS)
	$(call msg,CC,,$@)
	$(Q)$(LINK.c) -shared -fPIC $< $(LDLIBS) -o $@

.PHONY: $(OUTPUT)/source-tree
$(OUTPUT)/source-tree:
	$(Q)echo $(TOP) >$@

ifdef WITH_LIBZYGOTE
helpers := $(patsubst ../lib/%.c,$(OUTPUT)/lib-%.o,$(wildcard ../lib/*.c))

$(helpers): $(OUTPUT)/lib-%.o: ../lib/%.c $(LOCAL_HDRS)
	$(call msg,CC,,$@)
	$(Q)$(COMPILE.c) $< -o $@

$(TEST_GEN_PROGS): $(helpers) $(O)/lib/libzygote.$(if $(filter shared,$(WITH_LIBZYGOTE)),so,a)
$(TEST_GEN_PROGS): private LDLIBS += -Wl,--as-needed,-rpath,'$$ORIGIN/../../lib' -ljson-c -lcap
endif
