// SPDX-License-Identifier: GPL-2.0
/* Makes the mistake whose name is written to its parameter. Only for the debug kernel's guest. */
#include <linux/delay.h>
#include <linux/module.h>
#include <linux/mutex.h>
#include <linux/slab.h>
#include <linux/spinlock.h>

/* Read and written once, so that the compiler cannot see the mistakes coming. */
static int faulty_index = 4;
static int *faulty_pointer;

static void use_after_free(void)
{
	WRITE_ONCE(faulty_pointer, kmalloc(sizeof(int), GFP_KERNEL));
	kfree(faulty_pointer);
	*READ_ONCE(faulty_pointer) = 1;
}

static void shift_too_far(void)
{
	WRITE_ONCE(faulty_index, 1 << (10 * READ_ONCE(faulty_index)));
}

static void lock_both(struct mutex *outer, struct mutex *inner)
{
	mutex_lock(outer);
	mutex_lock(inner);
	mutex_unlock(inner);
	mutex_unlock(outer);
}

static void invert_locks(void)
{
	static DEFINE_MUTEX(first);
	static DEFINE_MUTEX(second);

	lock_both(&first, &second);
	lock_both(&second, &first);
}

static void use_unknown_lock(void)
{
	spinlock_t *lock = kzalloc(sizeof(*lock), GFP_KERNEL);

	if (!lock)
		return;
	lock_map_acquire(&lock->dep_map);
	lock_map_release(&lock->dep_map);
	kfree(lock);
}

static void sleep_in_atomic(void)
{
	static DEFINE_SPINLOCK(lock);

	spin_lock(&lock);
	might_sleep();
	spin_unlock(&lock);
}

/* Many, since a stale copy of a pointer hides its object. */
static void leak(void)
{
	int i;

	for (i = 0; i < 16; i++)
		WRITE_ONCE(faulty_pointer, kzalloc(100, GFP_KERNEL));
}

static void hang(void)
{
	ssleep(20);
}

/* Right, until an allocation fails. */
static void trust_allocation(void)
{
	WRITE_ONCE(faulty_pointer, kmalloc(sizeof(int), GFP_KERNEL));
	*READ_ONCE(faulty_pointer) = 1;
	kfree(faulty_pointer);
}

#define MISTAKE(fn)	{ #fn, fn }

static const struct {
	const char *name;
	void (*make)(void);
} mistakes[] = {
	MISTAKE(use_after_free),
	MISTAKE(shift_too_far),
	MISTAKE(invert_locks),
	MISTAKE(use_unknown_lock),
	MISTAKE(sleep_in_atomic),
	MISTAKE(leak),
	MISTAKE(hang),
	MISTAKE(trust_allocation),
};

static int make_mistake(const char *name, const struct kernel_param *param)
{
	int i;

	for (i = 0; i < ARRAY_SIZE(mistakes); i++) {
		if (sysfs_streq(name, mistakes[i].name)) {
			mistakes[i].make();
			return 0;
		}
	}
	return -EINVAL;
}
module_param_call(mistake, make_mistake, NULL, NULL, 0200);

MODULE_DESCRIPTION("Mistakes for the kernel's checkers to find");
MODULE_LICENSE("GPL");
