// SPDX-License-Identifier: MIT
/* The thread pool. It never shrinks, and its threads end with the bus. */
#include <signal.h>

#include "lib/channel/serve.h"

#define DEFAULT_LIMIT 16

static unsigned int get_limit(void)
{
	unsigned int limit = this_process->pool_limit;

	return limit ? limit - 1 : DEFAULT_LIMIT;
}

/* Under the endpoint's lock, as are start_thread() and fill(). */
static void allow_growth(struct endpoint *endpoint)
{
	unsigned int limit = get_limit(), running = endpoint->nr_threads;
	struct zygote_threads threads = { sizeof(threads), limit > running ? limit - running : 0 };

	endpoint_ioctl(endpoint, ZYGOTE_IOC_THREADS, &threads);
}

static void *work(struct endpoint *endpoint, uint32_t flags)
{
	pthread_setname_np(pthread_self(), "zygote-pool");
	pthread_mutex_lock(&endpoint->lock);
	if (--endpoint->nr_starting == 0)
		pthread_cond_broadcast(&endpoint->changed);
	pthread_mutex_unlock(&endpoint->lock);
	while (serve_forever(endpoint, flags) == -ENOMEM)
		flags = 0;
	return NULL;
}

static void *work_unasked(void *endpoint)
{
	return work(endpoint, 0);
}

static void *work_asked(void *endpoint)
{
	return work(endpoint, ZYGOTE_TRANSACT_JOIN);
}

int thread_start(void *(*function)(void *), void *data)
{
	/* To block one of these would only keep the program's own handler from seeing a crash. */
	static const int faults[] = { SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGTRAP, SIGSYS };
	sigset_t blocked, saved;
	pthread_t thread;
	int error;

	sigfillset(&blocked);
	for (size_t i = 0; i < ARRAY_SIZE(faults); i++)
		sigdelset(&blocked, faults[i]);
	pthread_sigmask(SIG_BLOCK, &blocked, &saved);
	error = pthread_create(&thread, NULL, function, data);
	pthread_sigmask(SIG_SETMASK, &saved, NULL);
	if (!error)
		pthread_detach(thread);
	return -error;
}

static int start_thread(struct endpoint *endpoint, void *(*function)(void *))
{
	int ret = thread_start(function, endpoint);

	if (ret < 0)
		return fail(ret, "cannot start a thread for the pool: %s", strerror(-ret));
	endpoint->nr_threads++;
	endpoint->nr_starting++;
	return 0;
}

static int fill(struct endpoint *endpoint, unsigned int threads)
{
	int ret = 0;

	while (!ret && endpoint->nr_threads < threads)
		ret = start_thread(endpoint, work_unasked);
	allow_growth(endpoint);
	return ret;
}

int pool_need(struct endpoint *endpoint)
{
	int ret;

	if (endpoint->nr_threads || !get_limit())
		return 0;
	pthread_mutex_lock(&endpoint->lock);
	ret = fill(endpoint, 1);
	pthread_mutex_unlock(&endpoint->lock);
	return ret;
}

bool pool_grow(struct endpoint *endpoint)
{
	bool started;

	pthread_mutex_lock(&endpoint->lock);
	started = endpoint->nr_threads < get_limit() && start_thread(endpoint, work_asked) == 0;
	if (!started)
		allow_growth(endpoint);
	pthread_mutex_unlock(&endpoint->lock);
	return started;
}

static int check_count(unsigned int threads)
{
	if (threads <= ZYGOTE_MAX_THREADS)
		return 0;
	return fail(-EINVAL, "a pool has at most %d threads, not %u", ZYGOTE_MAX_THREADS, threads);
}

PUBLIC int zygote_pool_start(unsigned int threads)
{
	struct endpoint *endpoint;
	int ret;

	ret = check_count(threads) ?: endpoint_get(&endpoint);
	if (ret < 0 || !threads)
		return ret;
	pthread_mutex_lock(&endpoint->lock);
	if (threads > get_limit())
		this_process->pool_limit = threads + 1;
	ret = fill(endpoint, threads);
	while (endpoint->nr_starting)
		pthread_cond_wait(&endpoint->changed, &endpoint->lock);
	pthread_mutex_unlock(&endpoint->lock);
	return ret;
}

PUBLIC int zygote_pool_set_limit(unsigned int threads)
{
	struct endpoint *endpoint;
	struct process *process;
	int ret;

	ret = check_count(threads) ?: process_get(&process);
	if (ret < 0)
		return ret;
	process->pool_limit = threads + 1;
	endpoint = process->endpoint;
	if (!endpoint || !endpoint->nr_threads)
		return 0;
	pthread_mutex_lock(&endpoint->lock);
	allow_growth(endpoint);
	pthread_mutex_unlock(&endpoint->lock);
	return 0;
}
