/*
 * All that is known of one table. What needs the table open is cached until its next change, so a
 * listing opens and counts each table only once.
 */
#pragma once

#include <stdatomic.h>

#include "storage/catalog/catalog.h"

enum row_count {
    ROWS_UNKNOWN,
    ROWS_ESTIMATED,
    ROWS_COUNTED
};

struct table_content {
    /* In their text form. */
    struct buffer columns;
    /* As key_type_print gives it. */
    struct buffer key_type;
    bool is_created;
    bool has_unsorted_keys;
    /* 0 if no job has committed to it. */
    uint64_t last_apid;
    enum row_count how_counted;
    uint64_t rows;
};

struct description {
    struct table_info info;
    char name[TABLE_NAME_SIZE];
    /* It has no files, but had some and has not been dropped. */
    bool is_truncated;
    struct table_content content;
    /* Its APID is 0 if the ledger does not have the job. */
    struct job_record last_job;
};

/*
 * Counts the rows of a table of up to `max_counted_bytes`, and estimates those of a larger one;
 * with 0 it does neither. On failure it has what could be read, and must still be finished.
 */
bool description_init(struct description *description, struct catalog *catalog, uint32_t id,
                      uint64_t max_counted_bytes, const atomic_bool *stop, struct error *error);
void description_fini(struct description *description);

void description_clear_cache(struct catalog *catalog);
