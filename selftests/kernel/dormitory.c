// SPDX-License-Identifier: GPL-2.0
#include <sys/prctl.h>

#include "dormitory.h"

static const char *cgroup;

static void move_in(struct rig *unused)
{
	char path[128];

	must(!prctl(PR_SET_NAME, SLEEPER));
	if (!cgroup)
		return;
	snprintf(path, sizeof(path), "%s/cgroup.procs", cgroup);
	write_text(path, "0");
}

/* A freezer interrupts both of these calls, as it does epoll_wait(). */
static int spawn_until_gone(struct rig *rig)
{
	int error;

	move_in(NULL);
	do {
		error = spawn_job(rig, job_exit).error;
	} while (error == EINTR || error == ETIMEDOUT);
	return error;
}

static int receive_one(int bus)
{
	struct peer peer = peer_of(invite(bus, ZYGOTE_INVITE_REGISTRY), BUFFER_SIZE);

	move_in(NULL);
	must(object_new(&peer, ZYGOTE_OBJECT_REGISTRY, 0) > 0);
	return next(&peer).type;
}

static bool all_sleep(struct dormitory *dormitory)
{
	struct zygote_info info = rig_info(&dormitory->rig);

	return info.idle == info.target && rig_info(&dormitory->unmanned).waiting == 1 &&
	       counter(dormitory->bus, "registry") && process_state(dormitory->receiver) == 'S';
}

void dormitory_open(struct dormitory *dormitory, unsigned int embryos)
{
	cgroup = dormitory->cgroup;
	dormitory->rig.preload = move_in;
	rig_start(&dormitory->rig);
	rig_fill(&dormitory->rig, embryos);

	dormitory->bus = bus_new();
	dormitory->receiver = fork_child();
	if (!dormitory->receiver)
		_exit(receive_one(dormitory->bus));

	rig_create(&dormitory->unmanned);
	dormitory->spawner = fork_child();
	if (!dormitory->spawner) {
		close(dormitory->unmanned.serve);
		_exit(spawn_until_gone(&dormitory->unmanned));
	}
	must(eventually(all_sleep(dormitory)));
}

void dormitory_close(struct dormitory *dormitory)
{
	struct peer peer = peer_new(dormitory->bus);

	must(eventually(all_sleep(dormitory)));
	must(!post(&peer, ONEWAY()) && ending(dormitory->receiver) == ZYGOTE_MESSAGE_ONEWAY);
	must(!close(dormitory->unmanned.serve) && ending(dormitory->spawner) == EPIPE);
	must(ending(spawn_job(&dormitory->rig, job_exit).pid) == JOB_STATUS);
	rig_stop(&dormitory->rig);
}
