# SPDX-License-Identifier: GPL-2.0
TEST_GEN_PROGS := ioctls template
LDLIBS += -Wl,--as-needed,-z,now -luring

include ../common.mk

vpath rig.c ../module
vpath peer.c ../transaction

objects := $(addprefix $(OUTPUT)/,rig.o peer.o world.o wishes.o spawn.o channel.o)

$(OUTPUT)/template: $(OUTPUT)/rig.o
$(OUTPUT)/ioctls: $(objects)
$(OUTPUT)/ioctls: private LDLIBS += -Wl,--wrap=ioctl

$(objects): $(OUTPUT)/%.o: %.c $(LOCAL_HDRS) ../module/rig.h ../transaction/peer.h
	$(call msg,CC,,$@)
	$(Q)$(COMPILE.c) $< -o $@
