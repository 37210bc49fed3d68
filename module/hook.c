// SPDX-License-Identifier: GPL-2.0
/*
 * A hook runs a function once, when a process exits or execs.
 *
 * The scheduler's tracepoints see both events, but their probes cannot sleep. So a hook is a file
 * that nobody else has, and the probe drops it. Its release then runs as task work in that
 * process: before the exit is reported, or before the new program's first instruction. The file
 * also pins the module until the function has returned.
 *
 * Armed hooks are hashed by signal_struct, which all threads share and an exec keeps. Whoever
 * unhashes a hook, under its bucket's lock, drops it.
 */
#include <linux/anon_inodes.h>
#include <linux/binfmts.h>
#include <linux/file.h>
#include <linux/hash.h>
#include <linux/list_bl.h>
#include <linux/module.h>
#include <linux/sched/signal.h>
#include <linux/slab.h>
#include <linux/tracepoint.h>

#include "core.h"

#define BUCKET_BITS	12

struct zygote_hook {
	struct hlist_bl_node node;
	const struct signal_struct *process;
	struct file *file;
	void (*fn)(void *data);
	void *data;
};

static struct hlist_bl_head buckets[1 << BUCKET_BITS];

static struct hlist_bl_head *bucket_of(const struct signal_struct *process)
{
	return &buckets[hash_ptr(process, BUCKET_BITS)];
}

static int hook_release(struct inode *inode, struct file *file)
{
	struct zygote_hook *hook = file->private_data;

	if (hook->fn)
		hook->fn(hook->data);
	kfree(hook);
	return 0;
}

static const struct file_operations hook_fops = {
	.owner		= THIS_MODULE,
	.release	= hook_release,
};

struct zygote_hook *zygote_hook_new(void)
{
	struct zygote_hook *hook;
	struct file *file;

	hook = kzalloc(sizeof(*hook), GFP_KERNEL_ACCOUNT);
	if (!hook)
		return ERR_PTR(-ENOMEM);

	file = anon_inode_getfile("[zygote-hook]", &hook_fops, hook, O_RDONLY);
	if (IS_ERR(file)) {
		kfree(hook);
		return ERR_CAST(file);
	}
	hook->file = file;
	return hook;
}

/* For a hook that was never armed. */
void zygote_hook_discard(struct zygote_hook *hook)
{
	fput(hook->file);
}

/* Fires the hooks on @process: all of them, or those with @data. @process need not exist. */
void zygote_hook_fire(const struct signal_struct *process, const void *data)
{
	struct hlist_bl_head *bucket = bucket_of(process);
	struct hlist_bl_node *node, *next;
	struct zygote_hook *hook;

	if (hlist_bl_empty(bucket))
		return;

	hlist_bl_lock(bucket);
	hlist_bl_for_each_entry_safe(hook, node, next, bucket, node) {
		if (hook->process != process || (data && hook->data != data))
			continue;
		hlist_bl_del(&hook->node);
		fput(hook->file);
	}
	hlist_bl_unlock(bucket);
}

/*
 * @pid is the caller or a copy that it has just made. If that has exited or exec'd already, this
 * returns false, and @fn may run in the caller instead, on its way back to user space.
 */
bool zygote_hook_arm(struct zygote_hook *hook, struct pid *pid, void (*fn)(void *), void *data)
{
	struct task_struct *task = get_pid_task(pid, PIDTYPE_TGID);
	struct hlist_bl_head *bucket;
	bool ended;

	hook->fn = fn;
	hook->data = data;
	if (!task) {
		fput(hook->file);
		return false;
	}

	hook->process = task->signal;
	bucket = bucket_of(task->signal);
	hlist_bl_lock(bucket);
	hlist_bl_add_head(&hook->node, bucket);
	hlist_bl_unlock(bucket);

	/*
	 * Either the probe sees the hook, or this sees the event. Pairs with the decrement of
	 * ->live in do_exit(), and the barrier in probe_exec(). Only the leader is looked at, and
	 * that is replaced when another thread execs.
	 */
	smp_mb();
	ended = !atomic_read(&task->signal->live) || !thread_group_leader(task) ||
		READ_ONCE(task->self_exec_id) != current->self_exec_id;
	if (ended)
		zygote_hook_fire(task->signal, data);
	put_task_struct(task);
	return !ended;
}

static void probe_exit(void *unused, struct task_struct *task)
{
	if (!atomic_read(&task->signal->live))
		zygote_hook_fire(task->signal, NULL);
}

static void probe_exec(void *unused, struct task_struct *task, pid_t old_pid,
		       struct linux_binprm *bprm)
{
	/* Orders the new self_exec_id before the look at the bucket; see zygote_hook_arm(). */
	smp_mb();
	zygote_hook_fire(task->signal, NULL);
}

static struct probe {
	const char *name;
	void *fn;
	struct tracepoint *tracepoint;	/* set while registered */
} probes[] = {
	{ "sched_process_exit", probe_exit },
	{ "sched_process_exec", probe_exec },
};

static void __init attach(struct tracepoint *tracepoint, void *data)
{
	struct probe *probe = data;

	if (!strcmp(tracepoint->name, probe->name) &&
	    !tracepoint_probe_register(tracepoint, probe->fn, NULL))
		probe->tracepoint = tracepoint;
}

int __init zygote_hook_init(void)
{
	struct probe *probe;

	for (probe = probes; probe < probes + ARRAY_SIZE(probes); probe++) {
		for_each_kernel_tracepoint(attach, probe);
		if (!probe->tracepoint) {
			pr_err("cannot attach to the tracepoint %s\n", probe->name);
			zygote_hook_exit();
			return -ENOENT;
		}
	}
	return 0;
}

void zygote_hook_exit(void)
{
	struct probe *probe;

	for (probe = probes; probe < probes + ARRAY_SIZE(probes); probe++) {
		if (probe->tracepoint)
			tracepoint_probe_unregister(probe->tracepoint, probe->fn, NULL);
	}
	tracepoint_synchronize_unregister();
}
