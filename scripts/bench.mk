# SPDX-License-Identifier: MIT
#
# zygote-bench on the host and in the guest; see Documentation/performance.rst.
#
#   make bench [BENCH="--json call-64"] [BENCH_ON=icount] [BENCH_KERNEL=6.1]

BENCH_ON ?= host icount smp
BENCH_KERNEL ?= 6.12

zygote_bench = $(O)/bin/zygote-bench $(BENCH)

# $(call bench_in_guest,OPTIONS): binder, like zygote.ko, is loaded only there.
bench_in_guest = scripts/vm --kernel $(BENCH_KERNEL) $(1) -- sh -c \
	'/sbin/modprobe -d "$$0" binder_linux devices=binder && exec "$$@"' \
	$(ZYGOTE_CACHE)/linux-$(BENCH_KERNEL) $(zygote_bench)

.PHONY: bench bench-on-host bench-on-icount bench-on-smp

# One machine at a time, so that none disturbs another.
bench:
	$(Q)scripts/setup build $(if $(filter-out host,$(BENCH_ON)),guest)
	$(Q)$(MAKE) -s $(O)/bin/zygote-bench
	$(Q)for machine in $(BENCH_ON); do $(MAKE) bench-on-$$machine || exit; done

bench-on-host:
	@echo "== This machine, Linux $$(uname -r)" >&2
	$(Q)$(zygote_bench)

bench-on-icount:
	@echo "== Emulated guest, Linux $(BENCH_KERNEL), one CPU: a nanosecond is an instruction" >&2
	$(Q)$(call bench_in_guest,--icount)

bench-on-smp:
	@echo "== Guest, Linux $(BENCH_KERNEL), two CPUs: emulated, unless this machine has KVM" >&2
	$(Q)$(call bench_in_guest,)
