# SPDX-License-Identifier: MIT

USERSPACE += $(patsubst userspace/%,$(O)/lib/%,$(wildcard userspace/python/zygote/*.py) \
	$(wildcard userspace/python/zygote/channel/*.py) userspace/python/zygote/py.typed)

$(O)/lib/python/zygote/%: userspace/python/zygote/%
	$(call show,COPY)
	$(Q)install -D -m 644 $< $@
