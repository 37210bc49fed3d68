# SPDX-License-Identifier: MIT
TEST_PROGS := doctor.py module.py figures.py causes.py format.py listener.py top.py
TEST_FILES := fixture.py
TEST_GEN_FILES := other-abi.so without

include ../common.mk

vpath without.c ../sandbox

$(OUTPUT)/without: private LDLIBS += -lseccomp
