# SPDX-License-Identifier: MIT
TEST_PROGS := dropped.py lowered.py writers.py paths.py leaks.py
TEST_FILES := fixture.py liar.py
TEST_GEN_FILES := witness.so witness witness-command needy.so needier.so apart.so needy

include ../common.mk

$(OUTPUT)/witness: witness.c
	$(call msg,CC,,$@)
	$(Q)$(LINK.c) -Dzygote_main=main $< -o $@

$(OUTPUT)/witness-command: witness.c $(O)/lib/libzygote.so
	$(call msg,CC,,$@)
	$(Q)$(LINK.c) -DIS_COMMAND $^ -Wl,-rpath,'$$ORIGIN/../lib' -o $@

needs_witness = -L$(OUTPUT) -Wl,--no-as-needed,-rpath,'$$ORIGIN' -l:witness.so

$(OUTPUT)/needy.so: needy.c $(OUTPUT)/witness.so
	$(call msg,CC,,$@)
	$(Q)$(LINK.c) -shared -fPIC $< $(needs_witness) -o $@

$(OUTPUT)/apart.so: needy.c
	$(call msg,CC,,$@)
	$(Q)$(LINK.c) -shared -fPIC $< -Wl,-soname,apart.so -o $@

$(OUTPUT)/needier.so: needy.c $(OUTPUT)/witness.so $(OUTPUT)/apart.so
	$(call msg,CC,,$@)
	$(Q)$(LINK.c) -shared -fPIC $< $(needs_witness) -l:apart.so -o $@

$(OUTPUT)/needy: needy.c $(OUTPUT)/witness.so
	$(call msg,CC,,$@)
	$(Q)$(LINK.c) -Dzygote_main=main $< $(needs_witness) -o $@
