# SPDX-License-Identifier: MIT
# The fuzz targets, in a sanitized build. Each C file here is one, but for fuzz.c.

fuzzers := $(filter-out fuzz,$(basename $(notdir $(wildcard selftests/fuzz/*.c))))

$(O)/obj/fuzz/%.o: ZYGOTE_CPPFLAGS += -I.
$(O)/obj/fuzz/%.o: ZYGOTE_CFLAGS += $(undefined) $(address)
$(O)/obj/fuzz/%.o: selftests/fuzz/%.c
	$(compile)

$(O)/obj/fuzz/%.o: userspace/%.c
	$(compile)

$(O)/obj/fuzz/%.a:
	$(archive)

$(foreach part,daemon cli system,$(eval \
	$(O)/obj/fuzz/$(part).a: $(filter-out %/main.o,$(call objects,$(part)/*.c))))
$(O)/obj/fuzz/daemon.a: $(O)/obj/runtime/program/path.o

fuzz_flags = $(runtime_flags) -fsanitize=fuzzer $(wrapped:%=-Wl,--wrap=%) \
	-luring -linih -ljson-c -lcap -lseccomp

$(fuzzers:%=$(O)/fuzz/%): $(O)/fuzz/%: $(O)/obj/fuzz/%.o $(O)/obj/fuzz/fuzz.o $(LIBZYGOTE)
	$(call link,$(LIBZYGOTE) $(fuzz_flags))

$(addprefix $(O)/fuzz/,android config options): $(O)/obj/fuzz/daemon.a
$(addprefix $(O)/fuzz/,batch values): $(O)/obj/fuzz/cli.a
$(O)/fuzz/system: $(O)/obj/fuzz/system.a
$(O)/fuzz/http: $(O)/obj/metrics/http.o
$(O)/fuzz/elf: $(O)/obj/fuzz/runtime/program/elf.o

$(O)/fuzz/config: private wrapped := trusted_check_config seccomp_rule_add
$(O)/fuzz/replies: private wrapped := address_connect
$(O)/fuzz/system: private wrapped := wire_send

FUZZ ?= $(fuzzers)
FUZZ_TIME ?= 60

test-fuzz: $(FUZZ:%=$(O)/fuzz/%)
	$(Q)scripts/fuzz $^

fuzz: $(FUZZ:%=$(O)/fuzz/%)
	$(Q)scripts/fuzz --seconds $(FUZZ_TIME) $^
