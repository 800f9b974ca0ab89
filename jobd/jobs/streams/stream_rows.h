/* A stream's chunks as batches of typed rows. A batch is made each time that its chunk is sent. */
#pragma once

#include "jobd/jobs/streams/stream.h"

/* Fails if the stream cannot give batches at all. */
bool stream_rows_check(const struct stream *stream, struct error *error);
/* Appends the batch. Fails for a record that it cannot show, and names its key and the cause. */
bool stream_rows_add(struct stream *stream, const struct chunk *records, struct message *message,
                     struct error *error);
