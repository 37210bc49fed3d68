# SPDX-License-Identifier: MIT
#
# zygote-bench on the host and in the guest; see Documentation/performance.rst. Each machine leaves
# its JSON and a chart in build/bench/.
#
#   make bench [BENCH="--time 10s sandbox"] [BENCH_ON=icount] [BENCH_KERNEL=6.1]

BENCH_ON ?= host icount smp
BENCH_KERNEL ?= 6.12
BENCH_MEMORY ?= 6G

zygote_bench := $(O)/bin/zygote-bench
bench_out := $(O)/bench

# The arguments of each run on a machine, unless BENCH gives those of the only one. An emulator gets
# the ends of each series. Its cold Python would wait for the host's files, so that is left out.
bench_targets := entry exit rate sandbox breakdown call
bench_host := "$(bench_targets) python-job --time 2s" "growth --time 500ms"
bench_icount := "$(bench_targets) --time 500ms" "python-job --time 500ms --skip exec" \
	"heap-2m heap-128m batch-1 batch-64 clients-100 live-1000 --time 200ms --skip classic"
bench_smp := "$(bench_targets) --time 2s" "python-job --time 3s --skip exec"

# $(call bench_on,MACHINE,CAPTION,FUNCTION): FUNCTION gives the command that takes $$arguments and
# writes JSON to the file that it is given. A variant that fails lets all others run first.
define bench_on
@echo "== $(2)"
$(Q)mkdir -p $(bench_out) && : >$(bench_out)/$(1).json
$(Q)status=0; for arguments in $(if $(BENCH),"$(BENCH)",$(bench_$(1))); do \
	: >$(bench_out)/$(1).part; \
	$(call $(3),$(bench_out)/$(1).part,$(1)) || status=1; \
	cat $(bench_out)/$(1).part >>$(bench_out)/$(1).json; \
done; rm $(bench_out)/$(1).part; \
scripts/bench-chart "$(2)" <$(bench_out)/$(1).json >$(bench_out)/$(1).svg && exit $$status
endef

bench_here = $(zygote_bench) --save $(1) $$arguments
bench_in_guest = scripts/vm --kernel $(BENCH_KERNEL) --memory $(BENCH_MEMORY) --timeout 3600 \
	$(if $(filter icount,$(2)),--icount) -- scripts/bench-guest $(BENCH_KERNEL) $(zygote_bench) \
	$$arguments 2>&1 >$(1)

caption_host = Linux $(shell uname -r), $(shell nproc) CPUs
caption_icount = Emulated guest: Linux $(BENCH_KERNEL), one CPU; a nanosecond is an instruction
caption_smp = Guest: Linux $(BENCH_KERNEL), two CPUs; emulated, unless its host has KVM

.PHONY: bench bench-on-host bench-on-icount bench-on-smp

# One machine at a time, so that none disturbs another.
bench:
	$(Q)scripts/setup build test $(if $(filter-out host,$(BENCH_ON)),guest)
	$(Q)$(MAKE) -s userspace
	$(Q)for machine in $(BENCH_ON); do $(MAKE) bench-on-$$machine || exit; done

bench-on-host:
	$(call bench_on,host,$(caption_host),bench_here)

bench-on-icount bench-on-smp: bench-on-%:
	$(call bench_on,$*,$(caption_$*),bench_in_guest)

.PHONY: bench-dask

# See Documentation/dask.rst. BENCH has the script's options.
bench-dask:
	$(Q)scripts/setup build test rest
	$(Q)$(MAKE) -s userspace
	$(Q)scripts/bench-dask $(BENCH)
