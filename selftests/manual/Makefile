# SPDX-License-Identifier: MIT
TEST_PROGS := completion.py reference.py readme.py pages.py guest.py
TEST_FILES := blocks.py examples.py samples.py shells.py
TEST_GEN_FILES := source-tree

include ../common.mk
