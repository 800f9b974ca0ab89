/* What an executor has given its worker to map: a chunk, or a portion of a column scan. */
#pragma once

#include "jit/channel/worker.h"
#include "storage/interface/scan.h"

/* A zeroed one has nothing. */
struct feed {
    /* Of a table, and `columns` are its own. */
    struct column_scan *scan;
    const struct schema *columns;
    /* That of the last order. Its records are in the window. */
    struct portion portion;
    /* What feed_key gave last. */
    struct buffer key;
};

void feed_fini(struct feed *feed);

/* Describes the window that the portion needs, apart from its table's place. */
struct map_order feed_measure(struct feed *feed, const struct portion *portion);
void feed_fill(struct feed *feed, const struct portion *portion, struct map_order order,
               char *window);

/* For REPORT_VECTOR and REPORT_RECORDS. It rejects a worker that asks for what is not there. */
bool feed_answer(struct feed *feed, struct worker *worker, enum message_type question,
                 uint32_t number, struct error *error);

/* Whether a worker was given a record with this index. */
bool feed_has(const struct feed *feed, uint32_t record);
/* The key of one that it was given. */
bool feed_key(struct feed *feed, uint32_t record, struct slice *key, struct error *error);
/* The bytes of its key and value, which for a row are the stripe's average. */
size_t feed_record_size(const struct feed *feed, uint32_t record);
