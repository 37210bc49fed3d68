// SPDX-License-Identifier: MIT
/* It leaves text in a buffer that stdio knows nothing of. */
#include <iostream>

static struct Load {
	Load()
	{
		std::ios::sync_with_stdio(false);
		std::cout << "printed by the preload";
	}
} load;

extern "C" int plugin_job()
{
	std::cout << "printed by the job";
	return 0;
}
