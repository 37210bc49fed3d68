# SPDX-License-Identifier: MIT

USERSPACE += $(LIBZYGOTE) $(O)/lib/libzygote.so

$(LIBZYGOTE): $(call objects,lib/*.c lib/*/*.c)
	$(archive)

# initfirst: the template side must register its fork handler before any other library does.
# nodelete: the channel's threads outlive a dlclose().
libzygote_flags := -shared -Wl,-soname,libzygote.so.0,-z,initfirst,-z,nodelete \
	-Wl,--version-script=userspace/lib/libzygote.map -lcap

$(O)/lib/libzygote.so.0: $(call objects,lib/*.c lib/*/*.c) userspace/lib/libzygote.map
	$(call link,$(libzygote_flags))

$(O)/lib/libzygote.so: $(O)/lib/libzygote.so.0
	$(Q)ln -sf $(<F) $@
