/* Batches of typed rows, between their public form and frames. */
#pragma once

#include <yakjob/client.h>

#include "api/common/records/row_batch.h"
#include "api/common/transport/message.h"

/* What a batch that was received points to, besides its message. A zeroed one is ready for use. */
struct received_batch {
    struct slice *frames;
    struct buffer columns;
};

void received_batch_fini(struct received_batch *received);
/* Checks the message's frames from `first` on. */
bool received_batch_read(struct received_batch *received, const struct message *message,
                         size_t first, struct yakjob_batch *batch, struct error *error);

/* Appends copies of its frames. */
void batch_add_to(struct message *message, const struct yakjob_batch *batch);
/* Sends a read rows request, which it takes. */
enum yakjob_result batch_finish_read(struct yakjob_client *client, struct message *request,
                                     struct yakjob_batch *rows);
