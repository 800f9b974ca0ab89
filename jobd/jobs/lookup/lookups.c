#include "jobd/jobs/lookup/lookups.h"

#include <inttypes.h>

#include "storage/interface/scan.h"
#include "storage/interface/schema.h"

/* Indexing this many stored bytes takes about four times as long as one read for a worker. */
#define STORED_BYTES_PER_READ (32 * KIB)
/* Even measuring the table takes as long as these. */
enum {
    FIRST_READS = 16
};

struct lookup_table {
    uint32_t id;
    const struct snapshot *snapshot;
    pthread_mutex_t lock;
    uint64_t reads;
    /* 0 until the table has been measured. */
    uint64_t reads_before_index;
    struct index_builder *builder;
    struct index_builder *spellings;
};

void lookups_init(struct lookups *lookups, struct job *job, size_t threads)
{
    const struct config *config = &job->server->config;
    *lookups = (struct lookups){.job = job, .threads = threads};
    lookups->budget.bytes[LOOKUP_IN_MEMORY] = (int64_t)(config->lookup_memory_mb * MIB);
    lookups->budget.bytes[LOOKUP_ON_DISK] = (int64_t)(config->job_disk_mb * MIB);
}

void lookups_fini(struct lookups *lookups)
{
    for (size_t i = 0; i < lookups->count; i++) {
        index_builder_free(lookups->tables[i]->builder);
        index_builder_free(lookups->tables[i]->spellings);
        free(lookups->tables[i]);
    }
    free((void *)lookups->tables);
    lookups->tables = NULL;
    lookups->count = 0;
}

void lookups_add_table(struct lookups *lookups, uint32_t id, const struct snapshot *snapshot)
{
    struct lookup_table *table = memory_new(1, sizeof *table);
    *table = (struct lookup_table){.id = id, .snapshot = snapshot};
    pthread_mutex_init(&table->lock, NULL);
    lookups->tables = (struct lookup_table **)memory_resize(
        (void *)lookups->tables, (lookups->count + 1) * sizeof *lookups->tables);
    lookups->tables[lookups->count++] = table;
}

/* A table that cannot be measured counts as small. Building its index then finds out more. */
static uint64_t stored_bytes_of(const struct snapshot *snapshot)
{
    uint64_t bytes = 0;
    struct error ignored;
    splits_estimate_bytes(snapshot, &range_all, &bytes, &ignored);
    return bytes;
}

/* Counts a read, and gives the table's index builder if the time for one has come. */
static struct index_builder *count_read(struct lookups *lookups, struct lookup_table *table)
{
    job_add(lookups->job, STAT_LOOKUP_READS, 1);
    pthread_mutex_lock(&table->lock);
    if (++table->reads == FIRST_READS) {
        table->reads_before_index =
            FIRST_READS + stored_bytes_of(table->snapshot) / STORED_BYTES_PER_READ;
    }
    if (table->reads == table->reads_before_index) {
        table->builder = index_builder_new(lookups->job, table->id, table->snapshot,
                                           lookups->threads, &lookups->budget);
    }
    struct index_builder *builder = table->builder;
    pthread_mutex_unlock(&table->lock);
    return builder;
}

static bool offer_index(struct lookups *lookups, struct lookup_table *table, struct worker *worker,
                        struct buffer *indexed)
{
    struct index_builder *builder = count_read(lookups, table);
    bool is_new = builder != NULL;
    for (size_t at = 0; at < indexed->len; at += sizeof table->id) {
        is_new &= load_u32(indexed->data + at) != table->id;
    }
    if (!is_new) {
        return true;
    }
    buffer_append_u32(indexed, table->id);
    index_builder_help(builder);
    worker_excuse_wait(worker);
    return index_builder_send(builder, worker);
}

static bool send_spellings(struct lookups *lookups, struct lookup_table *table,
                           struct key_coding coding, struct worker *worker)
{
    pthread_mutex_lock(&table->lock);
    if (table->spellings == NULL) {
        table->spellings = index_builder_new_of_spellings(lookups->job, table->id, table->snapshot,
                                                          coding, &lookups->budget);
    }
    pthread_mutex_unlock(&table->lock);
    index_builder_help(table->spellings);
    worker_excuse_wait(worker);
    return index_builder_send(table->spellings, worker);
}

static bool describe_keys(struct lookups *lookups, struct lookup_table *table, bool with_spellings,
                          struct worker *worker, struct error *error)
{
    struct keys keys;
    bool ok = keys_init_to_read(&keys, snapshot_table(table->snapshot), table->snapshot, error);
    struct key_coding coding = keys.type->coding;
    keys_fini(&keys);
    if (ok && with_spellings && coding.form == KEY_TEXT) {
        ok = send_spellings(lookups, table, coding, worker);
    }
    struct slice parts[] = {slice_of("\1", 1), slice_of(&coding, sizeof coding)};
    return ok && worker_send(worker, ORDER_FOUND, parts, COUNT_OF(parts), -1);
}

bool lookups_answer(struct lookups *lookups, struct worker *worker, enum message_type type,
                    struct slice question, struct buffer *indexed, struct error *error)
{
    uint32_t id = load_u32(question.data);
    size_t at = 0;
    while (at < lookups->count && lookups->tables[at]->id != id) {
        at++;
    }
    if (at == lookups->count) {
        return fail(error,
                    "yak_lookup was asked for table %" PRIu32 ", which the job does not name "
                    "in yak.lookup",
                    id);
    }
    struct lookup_table *table = lookups->tables[at];
    if (type != REPORT_LOOKUP) {
        return describe_keys(lookups, table, type == REPORT_SPELLINGS, worker, error);
    }
    struct buffer value = {0};
    bool found;
    bool ok = table_get(snapshot_table(table->snapshot), table->snapshot,
                        slice_after(question, sizeof id), &value, &found, error) &&
              offer_index(lookups, table, worker, indexed);
    struct slice parts[] = {slice_of(found ? "\1" : "\0", 1), buffer_slice(&value)};
    ok = ok && worker_send(worker, ORDER_FOUND, parts, COUNT_OF(parts), -1);
    buffer_fini(&value);
    return ok;
}
