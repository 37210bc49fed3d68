# SPDX-License-Identifier: MIT
TEST_PROGS := fire.py
TEST_GEN_FILES := top

include ../common.mk

# Where scripts/vm is. The test builds module/ itself, since that needs the debug kernel.
$(OUTPUT)/top:
	$(Q)echo $(TOP) >$@
