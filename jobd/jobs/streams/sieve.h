/* Finds the rows of a stripe that meet a condition, from the vectors of its columns. */
#pragma once

#include <stdatomic.h>

#include "api/common/records/condition.h"
#include "api/common/records/vector.h"

/* A zeroed one is ready for use. */
struct sieve {
    /* A bit for each row. While it works, those of the condition's parts follow. */
    struct buffer bits;
    struct buffer truths;
    struct arena room;
};

void sieve_fini(struct sieve *sieve);

/*
 * Takes a vector for each column, of which those that the condition names are open. Once `stop` is
 * true it gives up, and its result means nothing.
 */
void sieve_run(struct sieve *sieve, const struct condition *condition, const struct vector *vectors,
               uint32_t rows, const atomic_bool *stop);
/* Lists up to `most` rows that have passed, from `*next` up to `end`, and moves `*next` past them.
 */
uint32_t sieve_take(const struct sieve *sieve, uint32_t *next, uint32_t end, uint32_t most,
                    uint32_t *rows);
