# SPDX-License-Identifier: MIT

USERSPACE += $(O)/libexec/zygote/zygote-metrics

$(O)/libexec/zygote/zygote-metrics: $(call objects,metrics/*.c) $(LIBZYGOTE)
	$(call link,-ljson-c -lcap -lseccomp)
