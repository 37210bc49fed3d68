/* SPDX-License-Identifier: MIT */
#ifndef ZYGOTE_RUNTIME_LIBRARY_IMAGE_H
#define ZYGOTE_RUNTIME_LIBRARY_IMAGE_H

/* In the frozen template, which has one thread. What cannot be moved stays, with a message. */
void image_make(void);

#endif
