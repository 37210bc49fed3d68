# SPDX-License-Identifier: MIT

LIBEXEC := $(O)/libexec/zygote
USERSPACE += $(addprefix $(LIBEXEC)/,zygote-library zygote-program program-shim.so)

$(LIBEXEC)/zygote-library: $(call objects,runtime/library/*.c) $(LIBZYGOTE)
	$(call link)

$(LIBEXEC)/zygote-program: $(call objects,runtime/program/launch.c runtime/program/elf.c \
		runtime/program/path.c) $(LIBZYGOTE)
	$(call link)

shim_flags := -shared -Wl,-z,initfirst,--exclude-libs,ALL

$(LIBEXEC)/program-shim.so: $(call objects,runtime/program/shim.c) $(LIBZYGOTE)
	$(call link,$(shim_flags))
