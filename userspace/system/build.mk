# SPDX-License-Identifier: MIT

USERSPACE += $(O)/libexec/zygote/zygote-system

$(O)/libexec/zygote/zygote-system: $(call objects,system/*.c) $(LIBZYGOTE)
	$(call link,-lcap -ljson-c)
