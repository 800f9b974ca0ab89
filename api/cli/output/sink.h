/* Writes a stream of records to its destination, in the view and the format that the command chose.
 */
#pragma once

#include "api/cli/output/destination.h"

/* Both take the stream. */
bool sink_write_stream(struct cli *cli, struct yakjob_stream *stream,
                       const struct destination *destination);
/* For Parquet or Arrow, from a job that was started with format=batch. */
bool sink_write_batches(struct cli *cli, struct yakjob_stream *stream,
                        const struct destination *destination);
