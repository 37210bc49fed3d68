# SPDX-License-Identifier: MIT

bench_helpers := $(O)/libexec/zygote/bench
bench_job := $(call objects,bench/helpers/job.c bench/helpers/isolation.c)
bench_scripts := $(patsubst userspace/bench/helpers/%,$(bench_helpers)/%, \
	$(wildcard userspace/bench/helpers/*.py))

USERSPACE += $(O)/bin/zygote-bench $(addprefix $(bench_helpers)/,job.so cold classic stamp) \
	$(bench_scripts)

# bubblewrap's filter is made from the daemon's lists.
$(O)/bin/zygote-bench: $(call objects,bench/*.c bench/helpers/isolation.c daemon/syscall_profile.c) $(LIBZYGOTE)
	$(call link,-ljson-c -lcap -lseccomp)

$(bench_helpers)/job.so: $(bench_job)
	$(call link,-shared)

$(bench_helpers)/cold $(bench_helpers)/classic: $(bench_helpers)/%: $(O)/obj/bench/helpers/%.o \
		$(bench_job)
	$(call link)

$(bench_helpers)/stamp: $(O)/obj/bench/helpers/stamp.o
	$(call link)

$(bench_scripts): $(bench_helpers)/%: userspace/bench/helpers/%
	$(call show,COPY)
	$(Q)install -D -m 644 $< $@
