# SPDX-License-Identifier: MIT
TEST_PROGS := install.py
TEST_GEN_FILES := source-tree

include ../common.mk

# It builds from the sources, so it has to know where they are.
.PHONY: $(OUTPUT)/source-tree
$(OUTPUT)/source-tree:
	$(Q)echo $(TOP) >$@
