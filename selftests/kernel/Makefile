# SPDX-License-Identifier: GPL-2.0
TEST_GEN_PROGS := races reload sleepers suspend charges faults
LDLIBS += -Wl,--as-needed,-z,now -luring

include ../common.mk

vpath rig.c ../module
vpath peer.c ../transaction

helpers := $(addprefix $(OUTPUT)/,rig.o peer.o)
players := $(addprefix $(OUTPUT)/,player.o moves-spawn.o moves-channel.o)
trials := $(addprefix $(OUTPUT)/,sweep.o trials-spawn.o trials-channel.o)

$(TEST_GEN_PROGS): $(helpers)
$(OUTPUT)/races: $(players)
$(OUTPUT)/faults: $(trials)
$(OUTPUT)/sleepers $(OUTPUT)/suspend: $(OUTPUT)/dormitory.o

$(helpers) $(players) $(trials) $(OUTPUT)/dormitory.o: $(OUTPUT)/%.o: %.c $(LOCAL_HDRS) \
		../module/rig.h ../module/ring.h ../transaction/peer.h
	$(call msg,CC,,$@)
	$(Q)$(COMPILE.c) $< -o $@
