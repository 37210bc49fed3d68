// SPDX-License-Identifier: GPL-2.0
/*
 * SPAWN. A batch is made, submitted, and when its last claim has a result, either delivered or
 * abandoned; both free it. The ioctl waits in between; uring.c and ticket.c do not.
 *
 * The number for a pidfd is taken before its child can run, since EMFILE must not come afterwards.
 * A bare reservation cannot be carried from one system call to the next, as the descriptor table
 * may be replaced in between, so the slot is filled with an inert placeholder file.
 */
#include <linux/anon_inodes.h>
#include <linux/module.h>
#include <linux/slab.h>

#include "core.h"
#include "symbols.h"
#include "user.h"

/* How long a claimed embryo has to finish its steps once the caller has stopped waiting. */
#define GRACE	(ZYGOTE_GRACE_MS * HZ / MSEC_PER_SEC)

static const struct file_operations placeholder_fops = {
	.owner = THIS_MODULE,
};

struct file *zygote_placeholder_new(void)
{
	return anon_inode_getfile("[zygote-placeholder]", &placeholder_fops, NULL, O_RDONLY);
}

bool zygote_is_placeholder(const struct file *file)
{
	return file->f_op == &placeholder_fops;
}

static bool fd_holds(int fd, const struct file *expected)
{
	struct file *file = fget(fd);

	if (!file)
		return false;
	fput(file);
	return file == expected;
}

static int reserve_pidfd(struct zygote_claim *claim)
{
	int fd;

	if (claim->request.flags & ZYGOTE_REQUEST_NO_PIDFD)
		return 0;
	fd = get_unused_fd_flags(O_CLOEXEC);
	if (fd < 0)
		return fd;
	fd_install(fd, get_file(claim->batch->placeholder));
	claim->request.pidfd = fd;
	return 0;
}

static int install_pidfd(struct zygote_claim *claim)
{
	int ret, fd = claim->request.pidfd;

	if (fd < 0)
		return 0;
	if (!fd_holds(fd, claim->batch->placeholder))
		return -EBADF;
	/* Success is 0 or the number, depending on the stable release. */
	ret = unexported(replace_fd)(fd, claim->pidfd, O_CLOEXEC);
	return min(ret, 0);
}

static void remove_pidfd(struct zygote_claim *claim)
{
	int fd = claim->request.pidfd;

	if (fd >= 0 && (fd_holds(fd, claim->batch->placeholder) || fd_holds(fd, claim->pidfd)))
		close_fd(fd);
	claim->request.pidfd = -1;
}

static struct zygote_request __user *user_request(const struct zygote_batch *batch, unsigned int i)
{
	return batch->requests + (size_t)i * batch->request_size;
}

/* A request that can be read but not understood fails by itself. */
static int copy_requests(struct zygote_batch *batch)
{
	unsigned int i;

	for (i = 0; i < batch->nr_claims; i++) {
		struct zygote_request *request = &batch->claims[i].request;
		int err = copy_struct_from_user(request, sizeof(*request), user_request(batch, i),
						batch->request_size);

		if (err == -EFAULT)
			return err;
		batch->claims[i].batch = batch;
		request->pid = 0;
		request->cookie = 0;
		request->pidfd = -1;
		request->step = ZYGOTE_STEP_SPEC;
		request->error = -err;
	}
	return 0;
}

static int copy_spawn(struct zygote_spawn *spawn, struct zygote_spawn __user *uarg, u32 known_flags)
{
	int err = zygote_check_seccomp() ?: zygote_copy_arg(spawn, sizeof(*spawn), uarg);

	if (err)
		return err;
	if (spawn->flags & ~known_flags || spawn->reserved ||
	    !spawn->nr_requests || spawn->nr_requests > ZYGOTE_MAX_BATCH ||
	    !spawn->timeout_ms || spawn->timeout_ms > ZYGOTE_MAX_TIMEOUT_MS)
		return -EINVAL;
	return zygote_check_size(spawn->request_size, sizeof(struct zygote_request));
}

/* The caller keeps @placeholder open for the life of the batch. */
struct zygote_batch *zygote_batch_new(struct file *placeholder, struct zygote_spawn __user *uarg,
				      u32 known_flags)
{
	struct zygote_batch *batch;
	struct zygote_spawn spawn;
	int err;

	err = copy_spawn(&spawn, uarg, known_flags);
	if (err)
		return ERR_PTR(err);
	batch = kvzalloc(struct_size(batch, claims, spawn.nr_requests), GFP_KERNEL_ACCOUNT);
	if (!batch)
		return ERR_PTR(-ENOMEM);

	atomic_set(&batch->pending, 1);
	batch->impatience = spawn.flags & ZYGOTE_SPAWN_NOWAIT ? -EAGAIN : 0;
	/* One more, because the current jiffy is partly over. */
	batch->timeout = msecs_to_jiffies(spawn.timeout_ms) + 1;
	batch->flags = spawn.flags;
	batch->placeholder = placeholder;
	batch->requests = u64_to_user_ptr(spawn.requests);
	batch->request_size = spawn.request_size;
	batch->nr_claims = spawn.nr_requests;
	err = copy_requests(batch);
	if (err) {
		kvfree(batch);
		return ERR_PTR(err);
	}
	batch->cred = get_current_cred();
	return batch;
}

static int prepare_claim(struct zygote_claim *claim, size_t *budget)
{
	struct zygote_request *request = &claim->request;
	struct zygote_job *job;

	if (request->flags & ~ZYGOTE_REQUEST_NO_PIDFD)
		return -EINVAL;
	claim->template = zygote_template_get(request->control_fd);
	if (!claim->template)
		return -EBADF;

	job = zygote_job_new(u64_to_user_ptr(request->spec), budget);
	if (IS_ERR(job))
		return PTR_ERR(job);
	claim->job = job;
	return zygote_job_get_files(job, u64_to_user_ptr(request->fds), &request->step) ?:
	       reserve_pidfd(claim);
}

/* The batch cannot complete until the caller has called zygote_batch_advance() once. */
void zygote_batch_submit(struct zygote_batch *batch)
{
	size_t budget = ZYGOTE_MAX_BATCH_BYTES;
	unsigned int i;

	for (i = 0; i < batch->nr_claims; i++) {
		struct zygote_claim *claim = &batch->claims[i];

		if (!claim->request.error)
			claim->request.error = -prepare_claim(claim, &budget);
		if (claim->request.error)
			continue;
		atomic_inc(&batch->pending);
		zygote_pool_submit(claim, i == batch->nr_claims - 1);
	}
}

/* Fails the claims that have no embryo, now or later. With @even_if_claimed none stays pending. */
void zygote_batch_withdraw(struct zygote_batch *batch, int err, bool even_if_claimed)
{
	unsigned int i;

	WRITE_ONCE(batch->impatience, err);
	for (i = 0; i < batch->nr_claims; i++) {
		if (batch->claims[i].template)
			zygote_pool_withdraw(&batch->claims[i], err, even_if_claimed);
	}
}

/*
 * Runs at the timeout, and again when the grace for claimed embryos is over. The jobs go then, or a
 * ticket that waits in a socket among their files would keep itself alive.
 */
static void batch_expired(struct work_struct *work)
{
	struct zygote_batch *batch = container_of(work, struct zygote_batch, async.timer.work);
	unsigned int i;

	zygote_batch_withdraw(batch, -ETIMEDOUT, batch->async.expired);
	if (!batch->async.expired) {
		batch->async.expired = true;
		schedule_delayed_work(&batch->async.timer, GRACE);
		return;
	}
	for (i = 0; i < batch->nr_claims; i++) {
		zygote_job_free(batch->claims[i].job);
		batch->claims[i].job = NULL;
	}
}

/* For a batch that nobody waits for. After its submission, so that the timer meets all of it. */
void zygote_batch_start_timer(struct zygote_batch *batch)
{
	INIT_DELAYED_WORK(&batch->async.timer, batch_expired);
	schedule_delayed_work(&batch->async.timer, batch->timeout);
}

void zygote_batch_stop_timer(struct zygote_batch *batch)
{
	cancel_delayed_work_sync(&batch->async.timer);
}

static void batch_free(struct zygote_batch *batch)
{
	struct zygote_claim *claim;

	for (claim = batch->claims; claim < batch->claims + batch->nr_claims; claim++) {
		zygote_job_free(claim->job);
		if (claim->pidfd)
			fput(claim->pidfd);
		if (claim->embryo)
			zygote_embryo_put(claim->embryo);
		if (claim->template)
			zygote_template_put(claim->template);
	}
	put_cred(batch->cred);
	kvfree(batch);
}

/*
 * Kills the children, of which nobody will learn, with the credentials of the batch's caller.
 * @in_caller says that the current descriptor table is the one with the placeholders, if any is.
 */
void zygote_batch_abandon(struct zygote_batch *batch, bool in_caller)
{
	const struct cred *old = override_creds(batch->cred);
	struct zygote_claim *claim;

	for (claim = batch->claims; claim < batch->claims + batch->nr_claims; claim++) {
		if (claim->embryo)
			zygote_pool_kill_child(claim->embryo);
		if (in_caller && current->files)
			remove_pidfd(claim);
	}
	revert_creds(old);
	batch_free(batch);
}

static int deliver_claim(struct zygote_claim *claim, struct zygote_request __user *urequest)
{
	struct zygote_request *request = &claim->request;

	if (claim->embryo) {
		request->pid = pid_vnr(claim->embryo->pid);
		request->cookie = claim->embryo->cookie;
		if (install_pidfd(claim))
			return -EBADF;
	} else {
		remove_pidfd(claim);
	}
	return zygote_put_user(request->pid, &urequest->pid) ?:
	       zygote_put_user(request->pidfd, &urequest->pidfd) ?:
	       zygote_put_user(request->step, &urequest->step) ?:
	       zygote_put_user(request->error, &urequest->error) ?:
	       zygote_put_user(request->cookie, &urequest->cookie);
}

/* Must run with the caller's address space. Returns what the call does. */
int zygote_batch_deliver(struct zygote_batch *batch)
{
	int i, err, children = 0;

	for (i = 0; i < batch->nr_claims; i++) {
		err = deliver_claim(&batch->claims[i], user_request(batch, i));
		if (err) {
			zygote_batch_abandon(batch, true);
			return err;
		}
		children += !!batch->claims[i].embryo;
	}
	batch_free(batch);
	return children;
}

static void wake_caller(struct zygote_batch *batch)
{
	complete(&batch->completion);
}

static void wait_for_batch(struct zygote_batch *batch)
{
	struct completion *done = &batch->completion;
	long left;

	left = wait_for_completion_interruptible_timeout(done, batch->timeout);
	if (left > 0)
		return;
	zygote_batch_withdraw(batch, left ? -EINTR : -ETIMEDOUT, false);

	left = wait_for_completion_killable_timeout(done, GRACE);
	if (left > 0)
		return;
	zygote_batch_withdraw(batch, left ? -EINTR : -ETIMEDOUT, true);
	wait_for_completion(done);
}

static long spawn_and_wait(struct zygote_batch *batch)
{
	init_completion(&batch->completion);
	batch->done = wake_caller;
	zygote_batch_submit(batch);
	zygote_batch_advance(batch);
	wait_for_batch(batch);

	if (fatal_signal_pending(current)) {
		zygote_batch_abandon(batch, true);
		return -EINTR;
	}
	return zygote_batch_deliver(batch);
}

long zygote_spawn(struct file *placeholder, struct zygote_spawn __user *uarg)
{
	struct zygote_batch *batch;
	int fd;

	batch = zygote_batch_new(placeholder, uarg, ZYGOTE_SPAWN_NOWAIT | ZYGOTE_SPAWN_ASYNC);
	if (IS_ERR(batch))
		return PTR_ERR(batch);
	if (!(batch->flags & ZYGOTE_SPAWN_ASYNC))
		return spawn_and_wait(batch);

	fd = zygote_ticket_issue(batch);
	if (fd < 0)
		batch_free(batch);
	return fd;
}
