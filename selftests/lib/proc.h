/* SPDX-License-Identifier: MIT */
/* A process as /proc shows it from outside. */
#ifndef SELFTESTS_PROC_H
#define SELFTESTS_PROC_H

#include <stdbool.h>
#include <stddef.h>
#include <sys/types.h>

char *process_read(pid_t pid, const char *file, size_t *size);
char *process_link(pid_t pid, const char *file);
/* The value of the line "@key: value" in @file, with single spaces between its words. */
char *process_field(pid_t pid, const char *file, const char *key);
long process_number(pid_t pid, const char *file, const char *key);

/* Fields of /proc/PID/stat, numbered as in proc(5). */
enum process_stat {
	STAT_PARENT = 4,
	STAT_GROUP = 5,
	STAT_SESSION = 6,
	STAT_NICE = 19
};

long process_stat(pid_t pid, enum process_stat field);
/* 'S', 'Z' and so on; 0 if there is no such process. */
char process_state(pid_t pid);

/* The open descriptors in rising order, such as "0 1 7". */
char *process_fds(pid_t pid);
size_t process_nr_fds(pid_t pid);

#define MAX_CHILDREN 1024

struct children {
	size_t count;
	size_t nr_zombies;
	pid_t pids[MAX_CHILDREN];
};

/* Without the system server and the logger, which only some daemons have. */
struct children process_children(pid_t pid);

#endif
