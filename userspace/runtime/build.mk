# SPDX-License-Identifier: MIT

LIBEXEC := $(O)/libexec/zygote
c_runtimes := zygote-library zygote-program program-shim.so

# The library runtime exports the functions of libc that it observes.
library_flags := -rdynamic -Wl,--exclude-libs,ALL
shim_flags := -shared -Wl,-z,initfirst,--exclude-libs,ALL

# $(call runtimes_in,DIRECTORY,FUNCTION THAT NAMES OBJECTS,ARCHIVE,FLAGS)
define runtimes_in
USERSPACE += $(addprefix $(1)/,$(c_runtimes))

$(1)/zygote-library: $(call $(2),runtime/library/*.c runtime/*.c) $(3)
	$$(call link,$(4) $$(library_flags))

$(1)/zygote-program: $(call $(2),$(addprefix runtime/program/,launch.c elf.c path.c)) $(3)
	$$(call link,$(4))

$(1)/program-shim.so: $(call $(2),runtime/program/shim.c runtime/*.c) $(3)
	$$(call link,$(4) $$(shim_flags))
endef

$(eval $(call runtimes_in,$(LIBEXEC),objects,$(LIBZYGOTE)))

# The same for 32-bit code, where the compiler has the libraries for it.
I386 ?= $(if $(and $(filter x86_64-%,$(shell $(CC) -dumpmachine)), \
	$(filter /%,$(shell $(CC) -m32 -print-file-name=libgcc_s.so)), \
	$(filter %32/crt1.o,$(realpath $(shell $(CC) -m32 -print-file-name=crt1.o)))),yes)

ifeq ($(strip $(I386)),yes)
objects_i386 = $(patsubst $(O)/obj/%,$(O)/obj/i386/%,$(call objects,$(1)))

$(O)/obj/i386/%.o: ZYGOTE_CFLAGS += -m32 -D_FILE_OFFSET_BITS=64
$(O)/obj/i386/%.o: userspace/%.c
	$(compile)

$(O)/obj/i386/template.a: $(call objects_i386,lib/*.c lib/template/*.c)
	$(archive)

$(eval $(call runtimes_in,$(LIBEXEC)/i386,objects_i386,$(O)/obj/i386/template.a,-m32))
endif

include userspace/runtime/python/build.mk
