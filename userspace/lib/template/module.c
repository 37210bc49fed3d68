// SPDX-License-Identifier: MIT
/* The template's half of the module engine. */
#include <sys/ioctl.h>

#include "lib/template/embryo.h"

static int serve_fd, embryo_fd;

static void module_prepare(int fd)
{
	serve_fd = fd;
}

static int make_embryo(const struct birth *birth)
{
	struct zygote_fork fork = {
		.size = sizeof(fork),
		.flags = birth->cgroup >= 0 ? ZYGOTE_FORK_CGROUP : 0,
		.child_tid = (uintptr_t)birth->tid_address,
		.cookie = birth->cookie,
		.cgroup_fd = birth->cgroup,
		.error = -birth->error,
	};
	/* The module has told a waiting request of a failure, and SERVE tells of its own end. */
	int ret = ioctl(serve_fd, ZYGOTE_IOC_FORK, &fork);

	if (ret == 0)
		embryo_fd = fork.embryo_fd;
	return ret;
}

static void module_serve(void)
{
	struct zygote_serve serve = { .size = sizeof(serve),
				      .flags = birth_needs_care() ? ZYGOTE_SERVE_ASK : 0 };

	do {
		if (ioctl(serve_fd, ZYGOTE_IOC_SERVE, &serve) < 0)
			template_fail("the module refuses this template: %s",
				      strerrordesc_np(errno));
		embryo_fd = serve.embryo_fd;
	} while (serve.flags && !birth_give(make_embryo));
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
