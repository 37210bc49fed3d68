/* SPDX-License-Identifier: MIT */
/* The best "did you mean" for a mistyped word. */
#ifndef ZYGOTE_CLIENT_GUESS_H
#define ZYGOTE_CLIENT_GUESS_H

struct guess {
	const char *typed;
	const char *best; /* NULL while no word resembles it */
	int distance;
	char hint[96]; /* "; did you mean 'WORD'?", or empty */
};

/* @prefix goes before the word in the hint. */
void guess_consider(struct guess *guess, const char *prefix, const char *word);

#endif
