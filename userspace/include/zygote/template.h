/* SPDX-License-Identifier: MIT */
/*
 * Being a template: preload, then call zygote_become_template().
 *
 *	int main(int argc, char **argv)
 *	{
 *		load_the_model();
 *		zygote_become_template(&argc, &argv);
 *		return do_one_job(argc, argv);
 *	}
 */
#ifndef ZYGOTE_TEMPLATE_H
#define ZYGOTE_TEMPLATE_H

#ifdef __cplusplus
extern "C" {
#endif

/*
 * In a process that zygoted started for a `command` template: freeze, and return 1 in each child,
 * with @argc, @argv and the environment replaced by the job's. To libraries it is a fork(): their
 * pthread_atfork() handlers run. If the process cannot be a template, because a thread is left
 * running for example, the daemon is told why and the process ends.
 *
 * In any other process: change nothing and return 0, so that the same program also runs cold.
 */
int zygote_become_template(int *argc, char ***argv);

/*
 * A `library` template calls these if a library defines them: zygote_preload() once, before it
 * freezes, where anything but 0 is a failure; and zygote_main() for a job that names no entry.
 */
int zygote_preload(void);
int zygote_main(int argc, char **argv);

#ifdef __cplusplus
}
#endif

#endif
