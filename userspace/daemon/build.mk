# SPDX-License-Identifier: MIT

USERSPACE += $(O)/bin/zygoted

$(O)/bin/zygoted: $(call objects,daemon/*.c runtime/program/path.c) $(LIBZYGOTE)
	$(call link,-luring -linih -ljson-c -lcap -lseccomp)
