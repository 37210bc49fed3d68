# SPDX-License-Identifier: MIT
#
# Builds zygote.ko for the guest's kernels. Needs O (absolute) and ZYGOTE_CACHE, and runs in the
# top directory.

module_kernels := 6.1 6.12
module_sources := Kbuild $(wildcard module/*.[ch]) uapi/linux/zygote.h

# $(call kbuild,KERNEL,DIRECTORY,ARGUMENTS)
#
# Before Linux 6.13 Kbuild writes beside the sources, so it gets a tree of links to them. The lock
# is for guests that start at the same time. The caller's variables, O above all, mean other
# things to Kbuild.
define kbuild
	@test -d $(ZYGOTE_CACHE)/linux-$(1) || \
		{ echo "no Linux $(1) in $(ZYGOTE_CACHE); run scripts/setup guest" >&2; exit 1; }
	@mkdir -p $(2)/module $(2)/uapi/linux
	@exec 9>$(2)/lock && flock 9 && \
		for file in $(module_sources); do ln -sf $(CURDIR)/$$file $(2)/$$file; done && \
		env -i PATH="$$PATH" make -s -j$$(nproc) -C $(ZYGOTE_CACHE)/linux-$(1)/build \
			M=$(2) W=1 KCFLAGS=-Werror CONFIG_DEBUG_INFO_BTF_MODULES= $(3) modules
endef

.PHONY: module lint-module

module: $(module_kernels:%=$(O)/module/%/zygote.ko)

$(O)/module/%/zygote.ko: $(module_sources)
	$(call kbuild,$*,$(@D))
	@touch $@
