# SPDX-License-Identifier: MIT
#
#   make docs         the manual, into build/html/
#   make man          the same pages for man(1), into build/share/man/
#   make completions  for bash and zsh, into build/share/
#
# The first two need Sphinx, which `scripts/setup docs` installs.

SPHINX ?= /usr/bin/python3 -m sphinx
manual_sources := Documentation $(wildcard Documentation/*) userspace/lib/libzygote.map

# $(call sphinx,BUILDER,DIRECTORY). From scratch, or a link to a page that has gone would be missed.
define sphinx
$(call show,SPHINX)
$(Q)rm -rf $(2)
$(Q)PYTHONDONTWRITEBYTECODE=1 $(SPHINX) -q -E -W --keep-going -b $(1) -d $(O)/obj/doctrees/$(1) \
	Documentation $(2)
endef

.PHONY: docs man completions

docs: $(O)/html/index.html
man: $(O)/share/man/man1/zygote.1

$(O)/html/index.html: $(manual_sources)
	$(call sphinx,html,$(O)/html)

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
