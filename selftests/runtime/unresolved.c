// SPDX-License-Identifier: MIT
/* A library that lazy binding would load, and that would then fail in a job. */
#include <zygote/template.h>

int defined_nowhere(void);

int zygote_main(int argc, char **argv)
{
	return defined_nowhere();
}
