/* A table's records as a batch of typed rows, for a client. */
#pragma once

#include "api/common/records/schema.h"
#include "api/common/transport/message.h"

/*
 * For JSON that may have any members: gives `columns` those that the records have. With too many,
 * the columns are no longer JSON: each record is the one cell of a column "value".
 */
void outgoing_add_members(struct schema *columns, const struct chunk *records);
/*
 * Appends the batch. Fails for a record that it cannot show, and names its key and the cause. JSON
 * without any column becomes that one column too.
 */
bool outgoing_add_batch(struct message *message, struct schema *columns,
                        const struct chunk *records, struct error *error);
