# SPDX-License-Identifier: MIT
#
#   make docs         the manual, into build/html/
#   make man          the same pages for man(1), into build/share/man/
#   make completions  for bash and zsh, into build/share/
#
# The first two install Sphinx if it is missing.

SPHINX ?= /usr/bin/python3 -m sphinx
manual_sources := Documentation $(wildcard Documentation/*) userspace/lib/libzygote.map

# $(call sphinx,BUILDER,DIRECTORY,FLAGS). From scratch, so that every link is checked again.
define sphinx
$(call show,SPHINX)
$(Q)$(SPHINX) --version >/dev/null 2>&1 || scripts/setup docs
$(Q)rm -rf $(2)
$(Q)PYTHONDONTWRITEBYTECODE=1 $(SPHINX) -q -E -b $(1) -d $(O)/obj/doctrees/$(1) \
	$(3) Documentation $(2)
endef

.PHONY: docs man completions

docs: $(O)/html/index.html
man: $(O)/share/man/man1/zygote.1

$(O)/html/index.html: $(manual_sources)
	$(call sphinx,html,$(O)/html,-W --keep-going)

# A newer Sphinx's warning must not stop an installation.
$(O)/share/man/man1/zygote.1: $(manual_sources)
	$(call sphinx,man,$(O)/share/man)

bash_completions := $(addprefix $(O)/share/bash-completion/completions/,zygote zygoted zygote-bench)
zsh_completions := $(O)/share/zsh/site-functions/_zygote

completions: $(bash_completions) $(zsh_completions)

$(bash_completions): userspace/cli/completion.bash
$(zsh_completions): userspace/cli/completion.zsh

$(bash_completions) $(zsh_completions):
	$(call show,COPY)
	$(Q)install -D -m 644 $< $@

selftests-manual: completions
