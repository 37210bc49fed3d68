// SPDX-License-Identifier: MIT
/* The system server: the daemon's first child, with the registry and the process manager. */
#include <poll.h>
#include <sys/param.h>
#include <sys/resource.h>

#include "lib/confine.h"
#include "system/control.h"
#include "system/host.h"
#include "system/link.h"
#include "system/pressure.h"
#include "system/registry.h"

uint64_t host_now(void)
{
	return now_ns();
}

static void confine(const struct system_setup *setup)
{
	char action[64];
	int ret = become_user(setup->uid, setup->gid) ?: drop_privileges();

	if (ret == 0)
		ret = or_errno(setrlimit(RLIMIT_NPROC, &(struct rlimit){ 0 }) ?: chdir("/"));
	snprintf(action, sizeof(action), "run as uid %u, its [system] user", setup->uid);
	if (ret < 0)
		link_fail(action, strerror(-ret));
}

/* Do all that is due, and return when more will be. */
static uint64_t step(const struct system_setup *setup)
{
	uint64_t registry_ns = registry_step();
	uint64_t manager_ns = manager_step();
	uint64_t pressure_ns = pressure_step(setup);

	control_report();
	return MIN(MIN(registry_ns, pressure_ns), manager_ns);
}

static void wait_until(uint64_t due_ns)
{
	struct pollfd sources[] = { { SYSTEM_SOCKET_FD, POLLIN, 0 },
				    { zygote_channel_fd(), POLLIN, 0 } };
	uint64_t now = now_ns(), left_ns = due_ns > now ? due_ns - now : 0;
	struct timespec left = { (time_t)(left_ns / NSEC_PER_SEC), (long)(left_ns % NSEC_PER_SEC) };

	if (ppoll(sources, ARRAY_SIZE(sources), due_ns == NEVER ? NULL : &left, NULL) < 0 &&
	    errno != EINTR)
		link_fail("wait", strerror(errno));
}

int main(void)
{
	const struct system_setup *setup = link_begin();
	int ret;

	confine(setup);
	if (zygote_pool_set_limit(0) < 0 || zygote_channel_adopt(SYSTEM_ENDPOINT_FD, 0) < 0 ||
	    registry_open(setup->is_restart) < 0)
		link_fail("open the registry", zygote_error());
	link_serving();
	do {
		wait_until(step(setup));
		if (link_receive())
			registry_review();
		ret = zygote_channel_dispatch();
	} while (ret >= 0);
	if (ret != -ESHUTDOWN)
		link_fail("serve", zygote_error());
	return EXIT_SUCCESS;
}
