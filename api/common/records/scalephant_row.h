/*
 * scalephant's tuples as records, and as rows. The key is the tuple's. The value is little-endian:
 * the timestamp (i64), the size of the box (u32), the box (f32 each), and then the data.
 *
 * The columns come in that order too. The box is one column of JSON, or an f64 for each bound.
 */
#pragma once

#include "api/common/records/cell.h"
#include "api/common/records/schema.h"

#define SCALEPHANT_DEFAULT_COLUMNS "key text, timestamp i64, box json, data text"

/* Borrows its bytes. */
struct scalephant_value {
    int64_t timestamp;
    struct slice box;
    struct slice data;
};

bool scalephant_value_parse(struct scalephant_value *value, struct slice bytes);
/* Sets the buffer to what comes before the box. */
void scalephant_value_start(struct buffer *value, int64_t timestamp, size_t box_size);

bool scalephant_row_check_columns(const struct schema *schema, struct error *error);
/* The cells may point into `room` and `scratch`. */
bool scalephant_row_decode(const struct schema *schema, struct slice key, struct slice bytes,
                           struct cell *cells, struct arena *room, struct buffer *scratch,
                           struct error *error);
