# SPDX-License-Identifier: MIT

USERSPACE += $(O)/bin/zygoted

$(O)/bin/zygoted: $(call objects,daemon/*.c) $(LIBZYGOTE)
	$(call link,-luring -linih -ljson-c -lcap -lseccomp)
