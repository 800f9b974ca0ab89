/* A stream's records as typed rows: its options about them, and batches of chunks that were read.
 */
#pragma once

#include "jobd/jobs/streams/stream.h"

/* Reads `select` and `where`, and checks that they and the format suit the table. */
bool stream_rows_init(struct stream *stream, const struct options *options, struct error *error);
/* Fails if the stream cannot give batches at all. */
bool stream_rows_check(const struct stream *stream, struct error *error);
/* Appends the batch. Fails for a record that it cannot show, and names its key and the cause. */
bool stream_rows_add(struct stream *stream, const struct chunk *records, struct message *message,
                     struct error *error);
