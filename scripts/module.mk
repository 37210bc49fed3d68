# SPDX-License-Identifier: MIT
#
# Builds zygote.ko for the guest's kernels. Needs O (absolute) and ZYGOTE_CACHE, and runs in the
# top directory.

module_kernels := 6.1 6.12
module_sources := Kbuild $(wildcard module/*.[ch] module/*/*.[ch]) uapi/linux/zygote.h

# $(call kbuild,KERNEL,DIRECTORY,ARGUMENTS)
#
# Before Linux 6.13 Kbuild writes beside the sources, so it gets a tree of links to them. The lock
# is for guests that start at the same time. The caller's variables, O above all, mean other
# things to Kbuild.
define kbuild
	@test -d $(ZYGOTE_CACHE)/linux-$(1) || \
		{ echo "no Linux $(1) in $(ZYGOTE_CACHE); run scripts/setup guest" >&2; exit 1; }
	@mkdir -p $(2)/module/channel $(2)/uapi/linux
	@exec 9>$(2)/lock && flock 9 && \
		for file in $(module_sources); do ln -sf $(CURDIR)/$$file $(2)/$$file; done && \
		env -i PATH="$$PATH" make -s -j$$(nproc) -C $(ZYGOTE_CACHE)/linux-$(1)/build \
			M=$(2) W=1 KCFLAGS=-Werror CONFIG_DEBUG_INFO_BTF_MODULES= $(3) modules
endef

.PHONY: module lint-module

module: $(module_kernels:%=$(O)/module/%/zygote.ko)

# Renamed into place, so that a guest that is starting never sees half of it.
$(O)/module/%/zygote.ko: $(module_sources)
	$(call kbuild,$*,$(@D)/kbuild)
	@cp $(@D)/kbuild/zygote.ko $@.$$$$ && mv $@.$$$$ $@

# For selftests/checkers.
faulty_sources := $(wildcard selftests/checkers/module/*)

$(O)/module/faulty/faulty.ko: $(faulty_sources)
	@mkdir -p $(@D) && ln -sf $(abspath $^) $(@D)
	@env -i PATH="$$PATH" make -s -C $(ZYGOTE_CACHE)/linux-debug/build M=$(@D) \
		KCFLAGS=-Werror modules

# $(call checkpatch,FILES,CHECKS TO LEAVE OUT)
checkpatch = $(ZYGOTE_CACHE)/linux-tools/scripts/checkpatch.pl --no-tree --strict --terse \
	--show-types --no-summary $(addprefix --ignore=,$(2)) --file $(1)

# What some files cannot avoid: version tests; a list that expands to declarations; the LSMs' use
# of ENOSYS; and shifts, which checkpatch allows only under include/uapi/.
module_exempt := module/compat.h module/symbols.c module/symbols.h module/specialize.c

# Kbuild passes over a sparse that it finds too old, as 6.12 does Debian 12's. So this uses 6.1,
# and has each run leave a line behind to show that it took place.
lint-module:
	@$(call checkpatch,$(filter-out $(module_exempt),$(wildcard module/*.[ch] module/*/*.[ch])))
	@$(call checkpatch,module/compat.h,LINUX_VERSION_CODE CONSTANT_COMPARISON)
	@$(call checkpatch,module/symbols.[ch],COMPLEX_MACRO MACRO_ARG_REUSE TRAILING_SEMICOLON)
	@$(call checkpatch,module/specialize.c,ENOSYS)
	@$(call checkpatch,uapi/linux/zygote.h,BIT_MACRO)
	@$(call checkpatch,$(filter %.c,$(faulty_sources)),UNCOMMENTED_DEFINITION)
	@! grep -nE '\<(get|put|clear)_user\(' $(filter %.c,$(module_sources)) || \
		{ echo "fault injection cannot reach these; use those of module/user.h" >&2; exit 1; }
	@! grep -nP '\bGFP_(?!KERNEL_ACCOUNT|BUFFER)' \
		$(filter-out module/symbols.c,$(module_sources)) || \
		{ echo "no cgroup is charged for these; use GFP_KERNEL_ACCOUNT" >&2; exit 1; }
	@rm -f $(O)/lint/module/checked
	$(call kbuild,6.1,$(O)/lint/module,C=2 \
		CHECK='sh -c '\''echo >>$(O)/lint/module/checked; exec sparse -Wsparse-error "$$$$@"'\'' -')
	@test "$$(wc -l <$(O)/lint/module/checked)" -ge $(words $(filter %.c,$(module_sources))) || \
		{ echo "sparse did not check every file of the module" >&2; exit 1; }
