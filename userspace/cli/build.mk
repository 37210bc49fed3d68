# SPDX-License-Identifier: MIT

USERSPACE += $(O)/bin/zygote

# It is on every job's path, and each shared library adds to its start-up.
zygote_flags := -Wl,-Bstatic -ljson-c -lcap -Wl,-Bdynamic

$(O)/bin/zygote: $(call objects,cli/*.c metrics/prometheus.c) $(LIBZYGOTE)
	$(call link,$(zygote_flags))
