/* SPDX-License-Identifier: MIT */
#ifndef ZYGOTE_PYTHON_HANDOVER_H
#define ZYGOTE_PYTHON_HANDOVER_H

/* In the template, after the preload. */
void handover_prepare(void);
/* In the child. What it forks does not hand over. */
void handover_arm(void);
/* Just before _exit(): have the exit reported before the memory is freed. */
void handover(void);

#endif
