/*
 * The keys of a stripe's rows, so that a newer write finds its row without the SST file.
 *
 * An index has the first key of each page. In a page, each further key is stored as it differs from
 * the one before. Keys that count up by one, as row numbers do, make a page of any length that has
 * no bytes.
 */
#pragma once

#include "api/common/records/chunk.h"

/* The value of a record of the index. */
struct key_page {
    uint32_t first_row;
    uint32_t rows;
    uint32_t offset;
    uint32_t size;
    uint64_t checksum;
};

/* From the keys of a chunk, which rise. Appends the bytes of all pages. */
void key_pages_make(const struct chunk *rows, struct chunk_builder *index, struct buffer *pages);

struct key_page key_page_at(const struct chunk *index, size_t page);
/* Adds the keys of a page that has bytes. */
void key_page_read(struct slice first_key, struct slice bytes, struct chunk_builder *keys);
/* The key that is `count` after the first, in a page without bytes. */
void key_page_count_up(struct slice first_key, uint32_t count, struct buffer *key);
