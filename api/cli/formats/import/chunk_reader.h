/*
 * Reads a file's records as chunks, on several threads and in bounded memory. The records, notes
 * and errors are exactly those of importer_next, in the same order.
 */
#pragma once

#include "api/cli/formats/import/import.h"
#include "api/common/records/chunk.h"

/* What suits the wire. A chunk ends with the record that brings it to this size. */
#define CHUNK_READER_BYTES (2 * MIB)

struct chunk_reader;

/* How many threads are worth having on the cores that this process may use. */
size_t chunk_reader_default_threads(void);

/*
 * Reads the first record, and fails if that is wrong. Borrows an importer that has given no record
 * yet, and that may then only be asked for its position and columns. `threads` includes the
 * caller's.
 */
struct chunk_reader *chunk_reader_new(struct importer *importer, size_t threads,
                                      struct error *error);
/* NULL is allowed. */
void chunk_reader_free(struct chunk_reader *reader);

/* Whether it is known that no record is left. At the start: whether the file has none. */
bool chunk_reader_has_ended(const struct chunk_reader *reader);
/* Whether there are records, and they have no keys. They then get row numbers, as BYTE_FORM_U64. */
bool chunk_reader_is_numbered(const struct chunk_reader *reader);
/* Before the first chunk: the numbers are to go on from `last`, not from 0. */
void chunk_reader_number_after(struct chunk_reader *reader, uint64_t last);

/*
 * Replaces the content of `chunk`, which is empty only after the last record. After a failure it
 * holds the records before the error, and no further call may be made.
 */
bool chunk_reader_next(struct chunk_reader *reader, struct chunk_builder *chunk,
                       struct error *error);
