// SPDX-License-Identifier: MIT
/* The template's half of the module engine. */
#include <sys/ioctl.h>

#include "lib/template/embryo.h"

static int serve_fd, embryo_fd;

static void module_prepare(int fd)
{
	serve_fd = fd;
}

static void module_serve(void)
{
	struct zygote_serve serve = { .size = sizeof(serve) };

	if (ioctl(serve_fd, ZYGOTE_IOC_SERVE, &serve) < 0)
		template_fail("the module refuses this template: %s", strerrordesc_np(errno));
	embryo_fd = serve.embryo_fd;
	close(serve_fd);
}

static void module_await(struct zygote_await *await)
{
	if (ioctl(embryo_fd, ZYGOTE_IOC_AWAIT, await) < 0)
		template_fail("the module refuses this embryo: %s", strerrordesc_np(errno));
}

const struct template_engine_ops template_engine_module = {
	.prepare = module_prepare,
	.serve = module_serve,
	.await = module_await,
};
