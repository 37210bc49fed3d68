// SPDX-License-Identifier: MIT
#include "lib/client/guess.h"

#include <ctype.h>
#include <limits.h>

#include "lib/text.h"
#include "lib/util.h"

/* Letters that only one of them has. Swapped letters, the commonest slip, count for nothing. */
static int unshared_letters(const char *a, const char *b)
{
	int counts[UCHAR_MAX + 1] = { 0 }, total = 0;

	for (; *a; a++)
		counts[tolower((unsigned char)*a)]++;
	for (; *b; b++)
		counts[tolower((unsigned char)*b)]--;
	for (size_t i = 0; i < ARRAY_SIZE(counts); i++)
		total += abs(counts[i]);
	return total;
}

void guess_consider(struct guess *guess, const char *prefix, const char *word)
{
	int distance;

	if (!text_resembles(guess->typed, word))
		return;
	distance = unshared_letters(guess->typed, word);
	if (guess->best && guess->distance <= distance)
		return;
	guess->best = word;
	guess->distance = distance;
	snprintf(guess->hint, sizeof(guess->hint), "; did you mean '%s%s'?", prefix, word);
}
