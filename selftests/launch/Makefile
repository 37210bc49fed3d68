# SPDX-License-Identifier: MIT
TEST_PROGS := wrap.py debug.py tool.py lazy.py offspring.py offspring-python.py abi.py
TEST_GEN_FILES := probe.so base.so extra.so base32.so extra32.so base32 own-template

include ../common.mk

flags_base := -DLAYER='"base"'
flags_extra := -DLAYER='"extra"' -DIS_EXTRA

$(OUTPUT)/base.so $(OUTPUT)/extra.so: $(OUTPUT)/%.so: layer.c
	$(call msg,CC,,$@)
	$(Q)$(LINK.c) $(flags_$*) -shared -fPIC $< -o $@

$(OUTPUT)/base32.so $(OUTPUT)/extra32.so: $(OUTPUT)/%32.so: layer.c
	$(call msg,CC,,$@)
	$(Q)$(LINK.c) $(flags_$*) -m32 -shared -fPIC $< -o $@

$(OUTPUT)/base32: layer.c
	$(call msg,CC,,$@)
	$(Q)$(LINK.c) -m32 -Dzygote_main=main $< -o $@

$(OUTPUT)/own-template: layer.c $(O)/lib/libzygote.so
	$(call msg,CC,,$@)
	$(Q)$(LINK.c) -DIS_COMMAND $^ -Wl,-rpath,'$$ORIGIN/../../lib' -o $@
