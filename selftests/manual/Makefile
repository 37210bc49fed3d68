# SPDX-License-Identifier: MIT
TEST_PROGS := completion.py reference.py readme.py pages.py guest.py
TEST_FILES := blocks.py examples.py samples.py shells.py
TEST_GEN_FILES := top

include ../common.mk

# The tests read the pages and the sources where they are.
.PHONY: $(OUTPUT)/top
$(OUTPUT)/top:
	$(Q)printf %s '$(TOP)' >$@
