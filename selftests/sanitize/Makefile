# SPDX-License-Identifier: MIT
# Only a sanitized build has these; see scripts/sanitize.mk.
ifdef SANITIZE
TEST_PROGS := planted.py
TEST_FILES := reports.sh $(O)/obj/sanitize/faults-full $(O)/obj/sanitize/faults-light
endif

include ../common.mk
