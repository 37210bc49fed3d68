# SPDX-License-Identifier: MIT

USERSPACE += $(O)/libexec/zygote/zygote-init

# One starts for each job with private-pids, and a static one does in half the time.
$(O)/libexec/zygote/zygote-init: $(call objects,init/*.c)
	$(call link,-static)
