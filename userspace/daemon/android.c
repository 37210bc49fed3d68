// SPDX-License-Identifier: MIT
#include "daemon/android.h"

int android_socket_update(struct template *template, const struct template_config *config,
			  struct complaint *why)
{
	return config->android_socket.size ? complain(why, -EOPNOTSUPP, "no android-socket") : 0;
}

void android_socket_close(struct template *template)
{
}
