// SPDX-License-Identifier: GPL-2.0
/*
 * Finds the unexported routines of symbols.h.
 *
 * Registering a kprobe by name yields the address. The probe is disabled, so no kernel text
 * changes. The address then becomes the target of a static call: being direct, that is allowed
 * under indirect branch tracking, which may have sealed the routine against calls by pointer.
 */
#include <linux/kprobes.h>
#include <linux/slab.h>

#include "symbols.h"

struct symbol {
	const char *name;
	struct static_call_key *key;
	void *trampoline;
};

#define DEFINE_SYMBOL(name)	DEFINE_STATIC_CALL_NULL(zygote_##name, name);
ZYGOTE_SYMBOLS(DEFINE_SYMBOL)

#define LIST_SYMBOL(name) \
	{ #name, &STATIC_CALL_KEY(zygote_##name), STATIC_CALL_TRAMP_ADDR(zygote_##name) },

static const struct symbol symbols[] __initconst = {
	ZYGOTE_SYMBOLS(LIST_SYMBOL)
};

static int __init resolve(const struct symbol *symbol, struct kprobe *probe)
{
	int err;

	probe->symbol_name = symbol->name;
	probe->flags = KPROBE_FLAG_DISABLED;
	err = register_kprobe(probe);
	if (err) {
		pr_err("cannot find the kernel's %s(): error %d\n", symbol->name, err);
		return err;
	}
	__static_call_update(symbol->key, symbol->trampoline, probe->addr);
	return 0;
}

int __init zygote_symbols_init(void)
{
	struct kprobe *probes, *registered[ARRAY_SIZE(symbols)];
	int nr, err = 0;

	probes = kcalloc(ARRAY_SIZE(symbols), sizeof(*probes), GFP_KERNEL);
	if (!probes)
		return -ENOMEM;

	for (nr = 0; nr < ARRAY_SIZE(symbols); nr++) {
		err = resolve(&symbols[nr], &probes[nr]);
		if (err)
			break;
		registered[nr] = &probes[nr];
	}

	/* All at once, for one grace period instead of one each. */
	unregister_kprobes(registered, nr);
	kfree(probes);
	return err;
}
