# SPDX-License-Identifier: MIT
#
#   make          the programs and libraries, into build/
#   make install  into PREFIX; also make uninstall, and make deb for Debian's packages
#   make module   zygote.ko for the guest's kernels
#   make demo     set up, then show the main job
#   make test     set up, then run all tests
#   make lint     set up, then run all linters
#   make bench    set up, then run the benchmarks
#   make wheel    the Python package with the programs, into build/wheel/
#   make docs     the manual; also make man and make completions

O ?= build
override O := $(abspath $(O))
ZYGOTE_CACHE ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/zygote
export O ZYGOTE_CACHE

MAKEFLAGS += --no-print-directory --no-builtin-rules
ifeq ($(MAKELEVEL),0)
MAKEFLAGS += -j$(shell nproc)
endif

# V=1 shows the commands.
Q := $(if $(V),,@)
show = $(if $(V),,@printf '  %-6s %s\n' $(1) $(patsubst $(O)/%,%,$@))

.DELETE_ON_ERROR:
.PHONY: all clean

all: userspace

clean:
	rm -rf $(O)

include userspace/build.mk
-include scripts/module.mk
-include scripts/check.mk
-include scripts/bench.mk
-include scripts/sanitize.mk
-include scripts/wheel.mk
-include scripts/docs.mk
-include scripts/install.mk
