# SPDX-License-Identifier: MIT

examples := $(patsubst userspace/%.c,$(O)/%,$(wildcard userspace/examples/*.c))
USERSPACE += $(examples) $(patsubst userspace/%,$(O)/%,$(wildcard userspace/examples/*.py))

example_flags = -Wl,-rpath,'$$ORIGIN/../lib'

$(examples): $(O)/%: $(O)/obj/%.o $(O)/lib/libzygote.so
	$(call link,$(example_flags))

$(O)/examples/%.py: userspace/examples/%.py
	$(call show,COPY)
	$(Q)install -D -m 644 $< $@
