/* SPDX-License-Identifier: MIT */
#ifndef ZYGOTE_RUNTIME_PYTHON_PLACES_H
#define ZYGOTE_RUNTIME_PYTHON_PLACES_H

/* Vet @interpreter, and the places from which it takes code before boot.py runs. */
void places_vet(const char *interpreter);

#endif
