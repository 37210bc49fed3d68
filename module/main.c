// SPDX-License-Identifier: GPL-2.0
#include <linux/module.h>

MODULE_DESCRIPTION("Fork and specialize processes from preloaded templates");
MODULE_LICENSE("GPL");
