/*
 * The input of a map job with yak.input=client: numbered chunks that its client sends, as to a load
 * job, and that executors take as splits while more are arriving. Its keys must rise, as a table's
 * do.
 *
 * A chunk's request waits a while for the executors to catch up, which keeps the chunks in flight
 * few. If they do not, the chunk spills, so that a slow mapper never makes its client time out.
 */
#pragma once

#include "api/common/records/schema.h"
#include "jobd/jobs/job.h"
#include "storage/interface/sort.h"

struct client_input;

/* Consecutive chunks. A zeroed one is empty. */
struct client_split {
    /* Splits are numbered from 0, in the order of their keys. */
    size_t number;
    struct spill_block *chunks;
    size_t count;
};

/* Those that the mapper sees. The zeroed schema must be finished even if this fails. */
bool client_input_find_columns(const struct options *options, struct schema *columns,
                               struct error *error);

struct client_input *client_input_new(struct job *job, size_t workers,
                                      const struct options *options, struct error *error);
/* NULL is allowed. */
void client_input_free(struct client_input *input);

/* Takes a chunk, or the word that there are no more. Either may come again, and changes nothing. */
bool client_input_serve(struct client_input *input, const struct request *request,
                        struct error *error);
/* Drops the chunks that nobody has taken, and takes no more. Call it before the job ends. */
void client_input_close(struct client_input *input);

/*
 * Waits for `min_bytes` of chunks, or for the last; early splits are smaller, so that every worker
 * gets a share of a short input. False if there are no more, or the job has been
 * stopped, as it is when the client's lease runs out.
 */
bool client_input_take(struct client_input *input, size_t min_bytes, struct client_split *split);
/* The chunk may point into `scratch`. */
bool client_input_read(const struct client_input *input, const struct spill_block *block,
                       struct buffer *scratch, struct chunk *chunk, struct error *error);
void client_input_release(struct client_input *input, struct client_split *split);
