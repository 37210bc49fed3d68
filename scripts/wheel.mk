# SPDX-License-Identifier: MIT
#
# The Python wheel; see Documentation/python-api.rst. `make wheel` runs pip, which runs setup.py,
# which comes back here for the programs.

PYTHON ?= /usr/bin/python3

wheel_left_out := $(O)/bin/zygote-bench $(LIBEXEC)/bench/% $(LIBEXEC)/i386/%
wheel_files := $(O)/lib/libzygote.so.0 \
	$(filter-out $(wheel_left_out),$(filter $(O)/bin/% $(LIBEXEC)/%,$(USERSPACE)))

.PHONY: wheel wheel-data

# The make that setup.py runs must not build the same files at the same time as this one.
wheel: $(filter all userspace,$(MAKECMDGOALS))
	$(Q)$(PYTHON) -c 'import setuptools, wheel, pip' 2>/dev/null || { \
		echo "make wheel: $(PYTHON) lacks pip, setuptools or wheel; on Debian or Ubuntu, run"; \
		echo "    sudo apt-get install python3-pip python3-setuptools python3-wheel"; \
		exit 1; } >&2
	$(Q)rm -rf $(O)/setuptools $(O)/wheel
	$(Q)ZYGOTE_BUILD=$(O) $(PYTHON) -m pip wheel $(if $(V),--verbose,--quiet) --no-index --no-deps \
		--no-build-isolation --no-cache-dir --wheel-dir $(O)/wheel .
	@ls $(O)/wheel/*.whl

wheel-data: $(wheel_files)
	$(if $(WHEEL_DATA),,$(error wheel-data is for setup.py; run make wheel))
	$(Q)for file in $(wheel_files:$(O)/%=%); do \
		case $$file in *.py) how=-m644 ;; *) how=-s ;; esac; \
		install -D $$how $(O)/$$file "$(WHEEL_DATA)/$$file" || exit; \
	done
