# SPDX-License-Identifier: MIT

USERSPACE += $(O)/libexec/zygote/zygote-log

$(O)/libexec/zygote/zygote-log: $(call objects,logger/*.c) $(LIBZYGOTE)
	$(call link,-lcap -lseccomp)
