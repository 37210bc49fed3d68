# SPDX-License-Identifier: MIT

LIBEXEC := $(O)/libexec/zygote
USERSPACE += $(addprefix $(LIBEXEC)/,zygote-library zygote-program program-shim.so)

# It exports the functions of libc that it observes.
library_flags := -rdynamic -Wl,--exclude-libs,ALL

$(LIBEXEC)/zygote-library: $(call objects,runtime/library/*.c runtime/*.c) $(LIBZYGOTE)
	$(call link,$(library_flags))

$(LIBEXEC)/zygote-program: $(call objects,runtime/program/launch.c runtime/program/elf.c \
		runtime/program/path.c) $(LIBZYGOTE)
	$(call link)

shim_flags := -shared -Wl,-z,initfirst,--exclude-libs,ALL

$(LIBEXEC)/program-shim.so: $(call objects,runtime/program/shim.c runtime/*.c) $(LIBZYGOTE)
	$(call link,$(shim_flags))

include userspace/runtime/python/build.mk
