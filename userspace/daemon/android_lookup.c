// SPDX-License-Identifier: MIT
/*
 * A native client opens its job's directory itself; Android's sends a path. The daemon's rights
 * would lead past directories that are closed to the client, and a slow file system would stall the
 * loop. So a short-lived child walks the path, unless neither can happen.
 */
#include "daemon/android_lookup.h"

#include <fcntl.h>
#include <grp.h>
#include <sys/capability.h>
#include <sys/fsuid.h>
#include <sys/syscall.h>

#include <linux/openat2.h>

#include "daemon/helper.h"

/* A link in /proc/self would lead to what the daemon has open. */
static int open_directory(const char *path, uint64_t resolve)
{
	struct open_how how = { .flags = O_PATH | O_DIRECTORY | O_CLOEXEC,
				.resolve = resolve | RESOLVE_NO_MAGICLINKS };

	return or_errno(syscall(SYS_openat2, AT_FDCWD, path, &how, sizeof(how)));
}

/* Only the ids for files change, so that the client gains no hold on this process. */
static int take_rights_of(const struct peer *peer)
{
	if (policy_may_manage(peer))
		return 0;
	if (setgroups(peer->nr_groups, peer->groups) < 0)
		return -errno;
	setfsgid(peer->gid);
	setfsuid(peer->uid);
	if ((gid_t)setfsgid(-1) != peer->gid || (uid_t)setfsuid(-1) != peer->uid)
		return -EPERM;
	return or_errno(cap_set_proc(cap_init()));
}

static _Noreturn void look_up(const char *path, const struct peer *peer)
{
	int result = take_rights_of(peer) ?: open_directory(path, 0);

	if (result >= 0 && fchdir(result) < 0)
		result = -errno;
	_exit(wire_send(STDOUT_FILENO,
			&(struct wire_message){ .type = WIRE_DONE,
						.id = result < 0 ? -result : 0,
						.fds = &result,
						.nr_fds = result >= 0 },
			0) < 0);
}

static void answered(struct loop_op *op, int size)
{
	struct android_lookup *lookup = container_of(op, struct android_lookup, receiver.op);
	struct wire_frame frame;
	int result = size ?: -ETIMEDOUT;

	if (size > 0) {
		result = wire_reader_next(&lookup->receiver.reader, &frame);
		if (result > 0)
			result = frame.nr_fds ? take_fd(&frame.fds[0]) : -(int)frame.id;
		loop_reader_end(&lookup->receiver.reader);
	}
	loop_close(&lookup->fd);
	lookup->done(lookup, result);
}

static int start_child(struct android_lookup *lookup, const char *path, const struct peer *peer)
{
	pid_t pid = helper_fork(-1, &lookup->fd);

	if (pid == 0)
		look_up(path, peer);
	if (pid < 0)
		return pid;
	lookup->receiver.op.done = answered;
	loop_receive(&lookup->receiver, lookup->fd);
	return 0;
}

void android_lookup_start(struct android_lookup *lookup, const char *path, const struct peer *peer)
{
	int ret = policy_may_manage(peer) ? open_directory(path, RESOLVE_CACHED) : -EAGAIN;

	if (ret >= 0)
		return lookup->done(lookup, ret);
	ret = start_child(lookup, path, peer);
	if (ret < 0)
		lookup->done(lookup, ret);
}
