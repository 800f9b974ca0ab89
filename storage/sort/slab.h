/*
 * One huge page that holds many blocks of runs, and is freed with the last of them. Touching fresh
 * memory in small pages would cost a job more than sorting it.
 */
#pragma once

#include "api/common/base/memory.h"

#define SLAB_BYTES (2 * MIB)

struct slab;

/* The caller has one reference. */
struct slab *slab_new(void);
/* Copies the bytes in and takes a reference for them; NULL if they do not fit. One thread only. */
char *slab_add(struct slab *slab, struct slice bytes);
/* From any thread. True if that was the last reference. */
bool slab_release(struct slab *slab);
