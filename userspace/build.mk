# SPDX-License-Identifier: MIT
# User space. $(O) is laid out like an installation prefix, so that the programs run from there.

CFLAGS ?= -O2 -g
ZYGOTE_CPPFLAGS := -D_GNU_SOURCE -Iuapi -Iuserspace -Iuserspace/include
ZYGOTE_CFLAGS := -std=gnu11 -fPIC -fvisibility=hidden -ffunction-sections -fdata-sections \
	-fstack-protector-strong -Wall -Wextra -Werror -Wshadow -Wmissing-prototypes \
	-Wstrict-prototypes -Wformat=2 -Wvla -Wno-unused-parameter
ZYGOTE_LDFLAGS := -Wl,--gc-sections,--as-needed,-z,relro,-z,now,-z,defs

objects = $(patsubst userspace/%.c,$(O)/obj/%.o,$(wildcard $(addprefix userspace/,$(1))))

define compile
$(call show,CC)
@mkdir -p $(@D)
$(Q)$(CC) $(ZYGOTE_CPPFLAGS) $(CPPFLAGS) $(ZYGOTE_CFLAGS) $(CFLAGS) -MMD -MP -c -o $@ $<
endef

define archive
$(call show,AR)
@mkdir -p $(@D)
$(Q)rm -f $@ && $(AR) qcs $@ $^
endef

$(O)/obj/%.o: userspace/%.c
	$(compile)

-include $(shell find $(O)/obj -name '*.d' 2>/dev/null)

link_inputs = $(filter %.o %.a %.so,$^)

# $(call link,FLAGS AND LIBRARIES)
define link
$(call show,LD)
@mkdir -p $(@D)
$(Q)$(CC) $(CFLAGS) $(ZYGOTE_LDFLAGS) $(LDFLAGS) -o $@ $(link_inputs) $(1)
endef

LIBZYGOTE := $(O)/lib/libzygote.a

include $(sort $(wildcard userspace/*/build.mk))

.PHONY: userspace
userspace: $(USERSPACE)
