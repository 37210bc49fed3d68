/* SPDX-License-Identifier: MIT */
/* The calls of the registry, at handle 0. Arguments and results are parcels. */
#ifndef ZYGOTE_CHANNEL_REGISTRY_H
#define ZYGOTE_CHANNEL_REGISTRY_H

#define REGISTRY_MAX_NAME 127 /* letters, digits and _.+-/@ */

enum registry_code {
	REGISTRY_ADD = 1, /* name, handle. EEXIST while its object lives; EACCES; EDQUOT; EINVAL */
	REGISTRY_GET,	  /* name -> handle. ENOENT; EACCES */
	REGISTRY_WAIT,	  /* name -> handle, once there is one. EACCES; EDQUOT */
	REGISTRY_LIST,	  /* -> for each name that the caller may look up: name, i32 pid, u32 uid */
};

#endif
