# SPDX-License-Identifier: MIT
#
# Sanitizers, fuzzing and the soak; see Documentation/testing.rst. The first two share one build,
# which a second make with SANITIZE=1 puts in $(O)/sanitize.

.PHONY: test-sanitize test-sanitize-all test-sanitize-guest test-fuzz fuzz soak

tidy_flags += -DREPORTS='""'

ifndef SANITIZE

sanitized := O=$(O)/sanitize SANITIZE=1

test-sanitize test-sanitize-all test-fuzz fuzz:
	$(Q)scripts/setup build test rest
	$(Q)$(MAKE) -s $(sanitized) $@

test-sanitize-guest:
	$(Q)scripts/setup build guest test rest
	$(Q)$(MAKE) -s $(sanitized) $@

SOAK_JOBS ?= 1000000
SOAK_GUEST_JOBS ?= 50000

soak:
	$(Q)scripts/setup build guest test
	$(Q)$(MAKE) -s selftests-soak module
	$(Q)$(installed)/soak/soak --jobs $(SOAK_JOBS)
	$(Q)scripts/vm --timeout 14400 -- env ZYGOTE_TEST_ENGINE=module \
		$(installed)/soak/soak --jobs $(SOAK_GUEST_JOBS)

else

# Every user must be able to write there, wherever the build is.
export ZYGOTE_TEST_REPORTS := /tmp/zygote-reports.$(firstword $(shell echo $(O) | cksum))

# The warnings are gcc's to give, in the ordinary build.
CC := clang
CFLAGS := -O1 -gline-tables-only -gdwarf-4 -fno-omit-frame-pointer -w

# The check of pointer arithmetic refuses NULL + 0, the end of an empty array.
undefined := -fsanitize=undefined -fno-sanitize=pointer-overflow -fno-sanitize-recover=all
# The depth of the stack varies with its address, and a fuzzer's run would not repeat.
address := -fsanitize=address,fuzzer-no-link -fno-sanitize-coverage=stack-depth
# Where the kernel randomizes 32 bits of an address, it can load a PIE into ASan's heap.
runtime_flags := -fsanitize=address,undefined -no-pie

# Programs of our own get ASan and UBSan.

filtered_programs := $(LIBEXEC)/zygote-log $(LIBEXEC)/zygote-metrics
full_programs := $(O)/bin/zygoted $(O)/bin/zygote $(LIBEXEC)/zygote-system $(filtered_programs)
full_objects := $(call objects,lib/*.c lib/*/*.c daemon/*.c cli/*.c logger/*.c system/*.c \
	metrics/*.c)
support := $(O)/obj/sanitize

$(full_objects): ZYGOTE_CFLAGS += $(undefined) $(address)
$(full_programs): $(support)/options.o
$(full_programs): private ZYGOTE_LDFLAGS += $(runtime_flags)

$(filtered_programs): $(support)/unfiltered.o
$(filtered_programs): private ZYGOTE_LDFLAGS += -Wl,--wrap=seccomp_load

# What lives in a template or in another's program gets UBSan alone, and a libzygote to match.

light_files := $(filter-out $(full_programs) $(LIBEXEC)/i386/% %.py %.typed %.a %/libzygote.so, \
	$(USERSPACE)) $(O)/lib/libzygote.so.0
light_library := $(patsubst $(O)/obj/%,$(O)/obj/light/%,$(call objects,lib/*.c lib/*/*.c))

$(O)/obj/light/%.o $(O)/obj/runtime/%.o $(O)/obj/init/%.o: ZYGOTE_CFLAGS += $(undefined)
$(O)/obj/light/%.o: userspace/%.c
	$(compile)

$(O)/obj/light/libzygote.a: $(light_library)
	$(archive)

$(light_files): $(O)/obj/light/libzygote.a $(support)/light.o
$(light_files): private link_inputs = $(patsubst $(O)/obj/lib/%,$(O)/obj/light/lib/%, \
	$(filter-out $(LIBZYGOTE),$(filter %.o %.a %.so,$^)))

# The benchmark shares this one with the daemon.
$(O)/obj/daemon/syscall_profile.o: address :=

$(support)/%.o: ZYGOTE_CPPFLAGS += -DREPORTS='"$(ZYGOTE_TEST_REPORTS)"'
$(support)/%.o: selftests/sanitize/%.c
	$(compile)

# The tests are compiled as ever, by gcc, and those that have libzygote in them get the runtime.
# Without start-stop-gc, the fuzzer's tables would keep functions that a test cannot link.

asan_runtime := $(shell $(CC) -print-runtime-dir)/libclang_rt.asan-$(shell uname -m).a
export SANITIZER_LDLIBS := -no-pie -Wl,-z,start-stop-gc $(support)/options.o $(support)/leaky.o \
	-Wl,--whole-archive $(asan_runtime) -Wl,--no-whole-archive,--dynamic-list=$(asan_runtime).syms -lm

$(collections:%=selftests-%): $(support)/options.o $(support)/leaky.o

# The collection "sanitize" shows that a fault in either kind of code is reported.

$(support)/faults-full.o: ZYGOTE_CFLAGS += $(undefined) $(address)
$(support)/faults-light.o: ZYGOTE_CFLAGS += $(undefined)
$(support)/faults-full.o $(support)/faults-light.o: selftests/sanitize/faults.c
	$(compile)

$(support)/faults-full: $(support)/faults-full.o $(support)/options.o
	$(call link,$(runtime_flags))

$(support)/faults-light: $(support)/faults-light.o $(support)/light.o
	$(call link)

selftests-sanitize: $(support)/faults-full $(support)/faults-light

quick_tests := sanitize android cli logs soak:soak daemon:jobs daemon:lifecycle daemon:protocol \
	daemon:templates
# Left out: those of the module alone, those that make or judge a build of their own, and those that
# cap memory or replace malloc, which ASan cannot bear.
all_tests := $(filter-out module transaction privilege kernel checkers runner bench compat dask \
	manual wheel install debs edges exhaustion,$(collections))

test-sanitize: TESTS ?= $(quick_tests)
test-sanitize: run_flags := --all --on host --on auto
test-sanitize-all: TESTS ?= $(all_tests)
test-sanitize-all: run_flags := --all --on host
test-sanitize-guest: TESTS ?= channel system services
test-sanitize-guest: run_flags := --all --on 6.12 --on module --on auto

wanted_collections = $(sort $(foreach test,$(TESTS),$(firstword $(subst :, ,$(test)))))

test-sanitize test-sanitize-all test-sanitize-guest:
	$(Q)$(MAKE) selftests collections='$(wanted_collections)'
	$(Q)rm -rf $(ZYGOTE_TEST_REPORTS) && mkdir -m 1777 $(ZYGOTE_TEST_REPORTS)
	$(Q)scripts/run-tests $(run_flags) \
		--after '$(CURDIR)/selftests/sanitize/reports.sh $(ZYGOTE_TEST_REPORTS)' $(TESTS)

include selftests/fuzz/build.mk

endif
