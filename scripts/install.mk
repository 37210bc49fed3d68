# SPDX-License-Identifier: MIT
#
# make install, uninstall, deb and test-packages; see Documentation/installing.rst. PREFIX and the
# other directories are not used here, where a space would split them: make passes them on to
# scripts/install in the environment.

VERSION := $(shell sed -n 's/.*define ZYGOTE_VERSION "\(.*\)"/\1/p' userspace/lib/util.h)

.PHONY: install uninstall deb test-packages

# libzygote.a stays behind: its internal names would clash with a program's own.
built_files = $(filter bin/% libexec/% lib/python/%,$(USERSPACE:$(O)/%=%))

# Asked only for this goal, because Sphinx is slow to start.
ifneq ($(filter install,$(MAKECMDGOALS)),)
export MAN := $(or $(MAN),$(if $(shell $(SPHINX) --version 2>/dev/null),yes,missing))
endif

install: userspace completions $(if $(filter yes,$(MAN)),man)
	$(Q)scripts/install $(VERSION) $(built_files)

uninstall:
	$(Q)scripts/install --undo

# debhelper writes into the tree that it builds, so it gets a copy.
deb_source := $(O)/deb/zygote-$(VERSION)

deb:
	$(Q)scripts/setup build deb
	$(Q)rm -rf $(O)/deb && mkdir -p $(deb_source)
	$(Q)cp -R Kbuild Makefile README.md Documentation data debian module scripts uapi userspace \
		$(deb_source)
	$(Q)cd $(deb_source) && env -u O -u MAKEFLAGS -u MAKELEVEL -u MFLAGS \
		dpkg-buildpackage --build=binary --no-sign --no-pre-clean $(if $(V),,>../log 2>&1) || \
		{ $(if $(V),,tail -n 30 ../log >&2;) exit 1; }
	$(Q)rm -rf $(deb_source)
	$(Q)ls $(O)/deb/*.deb

test-packages: deb
	$(Q)scripts/setup guest test
	$(Q)$(MAKE) -s selftests module
	$(Q)scripts/run-tests --debs $(TESTS)
