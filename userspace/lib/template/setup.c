// SPDX-License-Identifier: MIT
/* What the daemon tells a template before it freezes. */
#include <fcntl.h>
#include <sys/mman.h>

#include "lib/template/embryo.h"

static void take_head(struct wire_reader *reader, struct wire_frame *frame, struct setup *setup)
{
	if (wire_reader_next(reader, frame) != 1 || frame->type != TEMPLATE_SETUP ||
	    wire_take_head(frame, &setup->head, sizeof(setup->head), false) < 0 || !frame->nr_fds ||
	    (frame->size && !wire_strings(frame)))
		template_fail("the daemon speaks another version; link against its libzygote");
	setup->options_size = frame->size;
}

static void take_setup(struct wire_frame *frame, struct setup *setup)
{
	if (setup->head.sandbox & ~SANDBOX_ALL_FLAGS)
		template_fail("its libzygote is too old for this sandbox");
	setup->options = malloc(frame->size + 1);
	if (!setup->options)
		template_fail("out of memory");
	memcpy(setup->options, frame->body, frame->size);

	/* Beside the control socket, where a job is unlikely to want a descriptor of its own. */
	setup->report_fd = fcntl(frame->fds[0], F_DUPFD_CLOEXEC, TEMPLATE_REPORT_FD);
	if (setup->report_fd < 0)
		template_fail("cannot take the daemon's descriptor: %m");
	setup->engine_fd = frame->nr_fds > 1 ? take_fd(&frame->fds[1]) : -1;
}

void setup_receive(struct setup *setup)
{
	CLEANUP(free_pointer) struct wire_buffer *buffer = malloc(sizeof(*buffer));
	struct wire_reader reader;
	struct wire_frame frame;

	if (!buffer || wire_receive(TEMPLATE_CONTROL_FD, buffer, MSG_DONTWAIT, &reader) < 0)
		template_fail("the preload closed or used descriptor %d, which is the daemon's",
			      TEMPLATE_CONTROL_FD);
	take_head(&reader, &frame, setup);
	take_setup(&frame, setup);
	wire_reader_end(&reader);
}

void setup_peek(void (*visit)(const struct setup *setup))
{
	struct wire_buffer *buffer = template_reserve(sizeof(*buffer));
	struct setup setup = { .report_fd = -1, .engine_fd = -1 };
	struct wire_reader reader;
	struct wire_frame frame;

	if (wire_receive(TEMPLATE_CONTROL_FD, buffer, MSG_DONTWAIT | MSG_PEEK, &reader) < 0)
		template_fail("this program is for zygoted to start");
	take_head(&reader, &frame, &setup);
	setup.options = (char *)frame.body;
	visit(&setup);
	wire_reader_end(&reader);
	munmap(buffer, sizeof(*buffer));
}

const char *setup_next(const struct setup *setup, const char *prefix, const char *previous)
{
	return strings_next(setup->options, setup->options_size, prefix, previous);
}
