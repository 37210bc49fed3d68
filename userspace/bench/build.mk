# SPDX-License-Identifier: MIT

USERSPACE += $(O)/bin/zygote-bench

$(O)/bin/zygote-bench: $(call objects,bench/*.c) $(LIBZYGOTE)
	$(call link,-ljson-c -lcap)
