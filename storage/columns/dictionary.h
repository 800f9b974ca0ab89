/* The dictionary of a vector: its distinct texts, sorted, each stored as it differs from the last.
 */
#pragma once

#include "api/common/records/chunk.h"

/*
 * The texts are the keys of a chunk. Each code that is not 0 becomes the place of its text among
 * the keys of `distinct`, from 1.
 */
void dictionary_gather(const struct chunk *texts, int64_t *codes, struct chunk_builder *distinct);
/* Gives the codes the order of the texts, and appends them and the dictionary. */
void dictionary_append(struct buffer *out, const struct chunk *distinct, int64_t *codes,
                       size_t count);
