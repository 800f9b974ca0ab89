/* Writes a stream of records to its destination, in the view and the format that the command chose.
 */
#pragma once

#include "api/cli/output/destination.h"

/* Takes the stream. */
bool sink_write_stream(struct cli *cli, struct yakjob_stream *stream,
                       const struct destination *destination);
