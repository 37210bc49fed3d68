// SPDX-License-Identifier: MIT
#include "lib/startup.h"

const struct startup_variable startup_variables[] = {
	{ "LD_*", "" },
	{ "GLIBC_TUNABLES", "" },
	{ "MALLOC_*", "" },
	{ "OMP_*", "" },
	{ "GLIBCXX_*", "libstdc++" },
	{ "TCMALLOC_*", "tcmalloc" },
	{ "MIMALLOC_*", "mimalloc" },
	{ "GOMP_*", "libgomp" },
	{ "KMP_*", "omp" },
	{ "OPENBLAS_*", "openblas" },
	{ "GOTO_*", "openblas" },
	{ "MKL_*", "libmkl" },
	{ "BLIS_*", "libblis" },
	{ "NPY_*", "numpy" },
	{ "OPENSSL_*", "libcrypto" },
	{ 0 },
};

bool variable_matches_any(const char *const *patterns, const char *variable)
{
	for (; *patterns; patterns++)
		if (variable_matches(*patterns, variable))
			return true;
	return false;
}
