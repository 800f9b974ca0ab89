/* The batches of a request that reads or writes a table by row, and its checks of that table. */
#pragma once

#include "api/common/records/row_batch.h"
#include "jobd/requests/handlers.h"
#include "storage/interface/schema.h"

struct batches {
    struct row_batch *items;
    struct schema *columns;
    size_t count;
};

/* It needs batches_fini even if it fails. */
bool batches_init(struct batches *batches, const struct request *request, struct error *error);
void batches_fini(struct batches *batches);

/* Fails unless the table has columns, and its keys are some of those or row numbers. */
bool batches_check_table(const struct exchange *exchange, const struct keys *keys,
                         struct error *error);
/* Fails if the records that were made of the rows so far, with these bytes, are too large. */
bool batches_check_growth(const struct exchange *exchange, size_t bytes, struct error *error);
/* The cause goes on from "table 7 ". */
bool batches_refuse_table(const struct exchange *exchange, const char *cause, struct error *error);
