# SPDX-License-Identifier: MIT

PYTHON_CPPFLAGS ?= $(patsubst -I%,-isystem %,$(shell pkgconf --cflags python3))

python_files := $(patsubst userspace/runtime/%,$(LIBEXEC)/%, \
	$(wildcard userspace/runtime/python/*.py userspace/runtime/python/_zygote/*.py))
python_objects := $(call objects,$(addprefix runtime/python/, \
	native.c serve.c run.c exit.c handover.c libraries.c vet.c))

USERSPACE += $(LIBEXEC)/zygote-python $(LIBEXEC)/python/_zygote/native.abi3.so $(python_files)

$(LIBEXEC)/zygote-python: $(call objects,runtime/python/launch.c runtime/python/places.c \
		runtime/program/path.c) $(LIBZYGOTE)
	$(call link)

$(python_objects): ZYGOTE_CPPFLAGS += $(PYTHON_CPPFLAGS)

# The interpreter that loads it has the rest of its symbols.
extension_flags := -shared -Wl,-z,undefs,--exclude-libs,ALL

$(LIBEXEC)/python/_zygote/native.abi3.so: $(python_objects) $(LIBZYGOTE)
	$(call link,$(extension_flags))

$(python_files): $(LIBEXEC)/%: userspace/runtime/%
	$(call show,COPY)
	$(Q)install -D -m 644 $< $@
