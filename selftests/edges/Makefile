# SPDX-License-Identifier: MIT
TEST_PROGS := config.py batch.py requests.py connections.py templates.py channel.py stalls.py \
	log.py metrics.py guest.py
TEST_FILES := fixture.py
TEST_GEN_FILES := probe.so

include ../common.mk
