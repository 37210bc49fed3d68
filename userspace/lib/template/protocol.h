/* SPDX-License-Identifier: MIT */
/*
 * What the daemon and a template say to each other, in the frames of wire.h. A `command` template
 * brings its own libzygote, so this too only grows.
 *
 * The daemon starts the process with a socket at TEMPLATE_CONTROL_FD, and TEMPLATE_SETUP already
 * in it. A process that cannot become a template prints why and exits with a status other than 0.
 * One that can leaves a frozen copy, which sends TEMPLATE_READY, and exits with 0.
 */
#ifndef ZYGOTE_TEMPLATE_PROTOCOL_H
#define ZYGOTE_TEMPLATE_PROTOCOL_H

#include "lib/wire.h"

/* Out of the way, so that what a preload opens gets the numbers that it would get cold. */
#define TEMPLATE_CONTROL_FD 63
/* Set for a program that calls zygote_become_template(). */
#define TEMPLATE_VARIABLE "ZYGOTE_TEMPLATE"

enum template_message {
	TEMPLATE_SETUP = 0x200, /* to the template: template_setup; the module's serve descriptor */
	TEMPLATE_READY,		/* from it: template_ready; a string if all jobs start cold: why */

	/* The plain engine. */
	TEMPLATE_FORK = 0x280, /* to the template: template_fork */
	TEMPLATE_EMBRYO,       /* from it, for each: template_embryo; a socket to it and a pidfd */
	EMBRYO_SPECIALIZE,     /* to an embryo: a spec; its descriptors */
	EMBRYO_RESULT,	       /* from it, before any job code runs: embryo_result */
};

enum template_engine {
	TEMPLATE_ENGINE_PLAIN,
	TEMPLATE_ENGINE_MODULE,
};

#define TEMPLATE_HUGE_PAGES (1U << 0)

struct template_setup {
	uint32_t size;
	uint32_t engine;
	uint32_t flags;
	uint32_t reserved;
};

struct template_ready {
	uint32_t size;
	int32_t pid;
};

struct template_fork {
	uint32_t size;
	uint32_t count;
};

struct template_embryo {
	uint32_t size;
	int32_t pid; /* or -errno, and no descriptors */
};

struct embryo_result {
	uint32_t size;
	uint32_t step;
	int32_t error;
	uint32_t reserved;
};

#endif
