/* SPDX-License-Identifier: MIT */
/* The library's own descriptors, and what it reads from /proc. */
#ifndef ZYGOTE_CLIENT_FILES_H
#define ZYGOTE_CLIENT_FILES_H

#include <stdbool.h>
#include <stdint.h>

/*
 * Take the result of a call that makes a close-on-exec descriptor. Returns it moved above 2, where
 * a caller with a closed standard stream cannot write to it by accident, or -errno.
 */
int private_fd(int result);

/* The start of a file of "Key:\tvalue" lines. */
struct proc_file {
	char text[4096];
};

/* A file that cannot be read has no fields. */
void proc_read(struct proc_file *file, const char *path);
/* The value of @key, which is not on the first line, up to a newline; or NULL. */
const char *proc_field(const struct proc_file *file, const char *key);
bool proc_number(const struct proc_file *file, const char *key, int base, uint64_t *value);

#endif
