# SPDX-License-Identifier: MIT

examples := $(patsubst userspace/%.c,$(O)/%,$(wildcard userspace/examples/*.c))
USERSPACE += $(examples)

example_flags = -Wl,-rpath,'$$ORIGIN/../lib'

$(examples): $(O)/%: $(O)/obj/%.o $(O)/lib/libzygote.so
	$(call link,$(example_flags))
