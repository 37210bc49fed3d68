/* SPDX-License-Identifier: MIT */
#ifndef ZYGOTE_PYTHON_LIBRARIES_H
#define ZYGOTE_PYTHON_LIBRARIES_H

/* In the template, after the preload: exit() is to leave out the libraries loaded so far. */
void libraries_prepare(void);

#endif
