# SPDX-License-Identifier: MIT
#
# Tests, linters and the demo; see Documentation/testing.rst. The targets that people call run
# scripts/setup, and then a second make, which sees what that installed.

ksft := $(ZYGOTE_CACHE)/linux-tools/tools/testing/selftests
collections := $(patsubst selftests/%/Makefile,%,$(wildcard selftests/*/Makefile))
installed := $(O)/kselftest

.PHONY: test test-all test-rest test-slow test-host test-guest selftests demo lint format
.PHONY: test-debug test-debug-all

test-all: run_flags := --all
test-rest: run_flags := --rest
test-slow: run_flags := --slow
test-guest: run_flags := --on guest

test-all test-rest test-slow: more_parts := rest

test test-all test-rest test-slow test-guest:
	$(Q)scripts/setup build guest test $(more_parts)
	$(Q)$(MAKE) -s selftests module
	$(Q)scripts/run-tests $(run_flags) $(TESTS)

test-debug test-debug-all:
	$(Q)scripts/setup build guest test rest debug
	$(Q)$(MAKE) -s selftests $(O)/module/debug/zygote.ko
	$(Q)scripts/run-tests --$(@:test-%=%) $(TESTS)

test-host:
	$(Q)scripts/setup build test
	$(Q)$(MAKE) -s selftests
	$(Q)scripts/run-tests --on host $(TESTS)

demo:
	$(Q)scripts/setup build guest test
	$(Q)$(MAKE) -s userspace module
	$(Q)scripts/demo

.PHONY: compat-record

# See Documentation/compatibility.rst.
compat-record:
	$(Q)scripts/setup build guest test rest
	$(Q)$(MAKE) -s selftests-compat $(O)/module/6.12/zygote.ko
	$(Q)$(installed)/compat/record.py

# Selftests, installed as the kernel's are.

in_collection = -s -C selftests/$* KSFT=$(ksft) OUTPUT=$(O)/selftests/$* O=$(O)

.PHONY: $(collections:%=selftests-%) selftests-runner-files

selftests: $(collections:%=selftests-%)
	$(Q)cat $(collections:%=$(installed)/%/list) >$(installed)/kselftest-list.txt

$(collections:%=selftests-%): selftests-%: userspace selftests-runner-files
	$(Q)mkdir -p $(installed)/$*
	$(Q)$(MAKE) $(in_collection) INSTALL_PATH=$(installed)/$* install
	$(Q)$(MAKE) $(in_collection) COLLECTION=$* emit_tests >$(installed)/$*/list

# The kernel's prefix.pl makes two system calls for each byte, which an emulated guest feels.
selftests-runner-files:
	$(Q)mkdir -p $(installed)/lib $(installed)/kselftest
	$(Q)cp -p $(ksft)/run_kselftest.sh $(installed)
	$(Q)cp -p $(ksft)/kselftest/runner.sh $(installed)/kselftest
	$(Q)cp -p selftests/lib/*.py $(installed)/lib
	$(Q)printf '#!/bin/sh\nexec sed "s/^/# /"\n' >$(installed)/kselftest/prefix.pl
	$(Q)chmod +x $(installed)/kselftest/prefix.pl

# Linters. The module has the kernel's own, in module.mk.

sources = $(wildcard Kbuild Makefile README.md .clang-* .flake8 .gitignore \
	MANIFEST.in pyproject.toml setup.py) $(shell \
	find .ci Documentation module scripts selftests uapi userspace -type f ! -name '*.pyc')
# The two that are left out have no room for a comment.
sources += $(filter-out debian/changelog debian/source/format,$(shell find data debian -type f))
c_sources = $(filter userspace/% selftests/%,$(filter %.c %.h, \
	$(filter-out $(faulty_sources),$(sources))))
scripts_for = $(shell awk 'FNR == 1 && /^\#!.*$(1)/ { print FILENAME } { nextfile }' $(sources))
shell_sources = $(sort $(filter %.sh %.bash,$(sources)) $(call scripts_for,sh$$))
python_sources = $(sort $(filter %.py,$(sources)) $(call scripts_for,python))

linters := lint-spdx lint-format lint-shell lint-python lint-types lint-tidy

.PHONY: $(linters)

lint:
	$(Q)scripts/setup
	$(Q)$(MAKE) -k -Otarget lint-module $(linters) docs

format:
	$(Q)scripts/setup lint
	$(Q)clang-format -i $(c_sources)

lint-spdx:
	$(call show,LINT)
	$(Q)! for file in $(sources); do \
		head -n 3 $$file | grep -q 'SPDX-License-Identifier: ' || \
			echo "$$file: no SPDX-License-Identifier in the first three lines"; \
	done | grep .

lint-format:
	$(call show,LINT)
	$(Q)clang-format --dry-run --Werror $(c_sources)

lint-shell:
	$(call show,LINT)
	$(Q)shellcheck -x $(shell_sources)

lint-python:
	$(call show,LINT)
	$(Q)/usr/bin/python3 -m flake8 $(python_sources)

lint-types:
	$(call show,LINT)
	$(Q)/usr/bin/python3 -m mypy --strict --scripts-are-modules --no-error-summary \
		--cache-dir $(O)/lint/mypy $(filter-out selftests/%,$(python_sources))

tidy_flags := -std=gnu11 -D_GNU_SOURCE= -I. -Iuapi -Iuserspace -Iuserspace/include -isystem $(ksft) \
	$(PYTHON_CPPFLAGS)

# The analyzer does not know the cleanup attribute, and takes each use of it for a leak.
tidy_exceptions = $(if $(shell grep -l 'CLEANUP.*free' $<),--checks=-clang-analyzer-unix.Malloc)

lint-tidy: $(patsubst %,$(O)/lint/%.tidy,$(filter %.c,$(c_sources)))

$(O)/lint/%.tidy: % .clang-tidy selftests/.clang-tidy
	$(call show,TIDY)
	@mkdir -p $(@D)
	$(Q)clang-tidy --quiet $(tidy_exceptions) $< -- $(tidy_flags) -fno-caret-diagnostics
	$(Q)$(CC) $(tidy_flags) -MM -MP -MT $@ -MF $@.d $<
	@touch $@

-include $(shell find $(O)/lint -name '*.tidy.d' 2>/dev/null)
