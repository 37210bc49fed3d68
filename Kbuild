# SPDX-License-Identifier: GPL-2.0
obj-m := zygote.o
zygote-y := $(addprefix module/, main.o caller.o embryo.o hook.o job.o pool.o reap.o spawn.o \
	specialize.o symbols.o teardown.o template.o ticket.o uring.o)
zygote-y += $(addprefix module/channel/, alarm.o buffer.o bus.o call.o cargo.o endpoint.o fdinfo.o \
	handle.o message.o object.o queue.o receive.o send.o threads.o trace.o transact.o uring.o \
	watch.o)

ccflags-y := -I$(src)/uapi -I$(src)/module -D'pr_fmt(fmt)=KBUILD_MODNAME ": " fmt'
