# SPDX-License-Identifier: GPL-2.0
obj-m := zygote.o
zygote-y := $(addprefix module/, main.o)

ccflags-y := -I$(src)/uapi -I$(src)/module
