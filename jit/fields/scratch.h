/*
 * Room for the texts that the mapper is given. Nothing in it moves, and all is freed at once.
 *
 * A mapper has only an address and a length, but a join must know that "7.0" was a number, and a
 * json column that "7" was a string. So each type has an arena, and a text's address tells its
 * origin: the type of its column, COLUMN_JSON for a string of JSON, or COLUMN_TEXT for nothing.
 */
#pragma once

#include "api/common/base/arena.h"
#include "api/common/records/column.h"

/* Origins cost a copy of each field, so a job has them only if this is called before it reads. */
void scratch_track_origins(void);
bool scratch_tracks_origins(void);
/* A part of a text has none. */
enum column_type scratch_origin(struct slice text);

/* These last until the next record, value or callback. A null text stays null. */
struct arena *scratch_brief(void);
struct slice scratch_copy(struct slice text, enum column_type origin);

/* A copy with the same origin, which lasts until a call with another `serial`. */
struct slice scratch_keep(struct slice text, uint64_t serial);

/* Rust copies its texts, so it asks for their origin, and later for a copy that has it. */
#define SCRATCH_ORIGIN_NAME "yak.origin"
#define SCRATCH_COPY_NAME "yak.with_origin"
