#include "jobd/jobs/streams/stream.h"

#include <inttypes.h>

#include "jobd/jobs/registry.h"
#include "storage/read/splits.h"

#define MAX_CHUNK_BYTES (4 * MIB)
enum {
    MILESTONES = 64,
    CHUNKS_BEFORE_MILESTONES = 2
};

static struct cursor *open_cursor(const struct feed *feed, const struct range *range,
                                  uint64_t limit)
{
    struct selection selection = {.key_filter = buffer_slice(&feed->key_filter),
                                  .value_filter = buffer_slice(&feed->value_filter),
                                  .limit = limit,
                                  .reverse = feed->reverse,
                                  .keys_only = feed->keys_only,
                                  .stop = &feed->job->stop};
    return cursor_new(snapshot_table(feed->snapshot), feed->snapshot, range, &selection);
}

static struct snapshot *share_snapshot(struct job *job, uint32_t id, uint64_t owner_apid,
                                       struct error *error)
{
    if (job_claim(job, id, error) == NULL) {
        return NULL;
    }
    struct job *owner = registry_get(job->server->jobs, owner_apid);
    struct snapshot *snapshot = owner != NULL ? job_share_snapshot(job, id, owner) : NULL;
    job_release(owner);
    if (snapshot == NULL) {
        error_set(error, ERROR_GENERAL,
                  "job %" PRIu64 " has no snapshot of table %" PRIu32
                  " to share; it must read that table and not have terminated",
                  owner_apid, id);
    }
    return snapshot;
}

bool feed_init(struct feed *feed, struct job *job, const struct request *request,
               const struct range *range, struct error *error)
{
    const struct options *options = &request->options;
    *feed = (struct feed){
        .job = job,
        .keys_only = options->keys_only,
        .reverse = options->reverse,
        .limit = request->limit,
        .chunk_size = request->chunk_size,
        .columns = options->format == LAYOUT_COLUMNS,
    };
    job_set_lease(job, options->lease_ms);
    range_init_copy(&feed->range, range);
    buffer_set(&feed->key_filter, options->key_filter);
    buffer_set(&feed->value_filter, options->value_filter);
    feed->snapshot = options->snapshot != 0
                         ? share_snapshot(job, request->table, options->snapshot, error)
                         : job_snapshot(job, request->table, error);
    if (feed->snapshot == NULL) {
        return false;
    }
    feed->cursor = open_cursor(feed, range, request->limit);
    return true;
}

void feed_fini(struct feed *feed)
{
    cursor_free(feed->cursor);
    feed->cursor = NULL;
    range_fini(&feed->range);
    buffer_fini(&feed->key_filter);
    buffer_fini(&feed->value_filter);
    slice_list_fini(&feed->milestones);
}

/* Short feeds are over before anyone could ask, and are spared the work of measuring. */
static double measure_progress(struct feed *feed, struct slice last_key)
{
    if (feed->count == CHUNKS_BEFORE_MILESTONES) {
        struct error ignored;
        splits_find(feed->snapshot, &feed->range, (struct split_goal){.parts = MILESTONES},
                    &feed->milestones, &ignored);
    }
    size_t passed = 0;
    for (size_t i = 0; i < feed->milestones.count; i++) {
        passed += (slice_compare(feed->milestones.items[i], last_key) <= 0) != feed->reverse;
    }
    double by_key = (double)passed / (double)(feed->milestones.count + 1);
    return MIN(MAX(by_key, (double)feed->records / (double)feed->limit), 0.99);
}

/* Each column starts as large as the last chunk's, which saves growing it step by step. */
static void start_records(const struct feed *feed, struct chunk_builder *records)
{
    chunk_builder_init(records);
    for (int i = 0; i < CHUNK_COLUMNS; i++) {
        buffer_extend(&records->columns[i], feed->size_hints[i] + feed->size_hints[i] / 8);
    }
    chunk_builder_clear(records);
}

bool feed_read(struct feed *feed, struct parcel **result, struct error *error)
{
    *result = NULL;
    if (feed->cursor == NULL) {
        return true;
    }
    struct chunk_builder records;
    start_records(feed, &records);
    bool ok = cursor_fill(feed->cursor, &records, feed->chunk_size, MAX_CHUNK_BYTES, error);
    if (ok && cursor_done(feed->cursor)) {
        cursor_free(feed->cursor);
        feed->cursor = NULL;
    }
    if (!ok || records.count == 0) {
        chunk_builder_fini(&records);
        return ok;
    }
    struct chunk chunk = chunk_builder_view(&records);
    for (int i = 0; i < CHUNK_COLUMNS; i++) {
        feed->size_hints[i] = MIN(chunk.columns[i].len, MAX_CHUNK_BYTES);
    }
    struct parcel *parcel = *result = memory_new(1, sizeof *parcel);
    parcel->number = feed->count++;
    feed->records += chunk.count;
    bool is_partial = feed->cursor == NULL && chunk.count < feed->chunk_size;
    parcel->flag = is_partial ? YAKJOB_CHUNK_PARTIAL : YAKJOB_CHUNK_MORE;
    parcel->progress = measure_progress(feed, chunk_key(&chunk, chunk.count - 1));
    parcel_fill(parcel, &records);
    return true;
}

/* The snapshot does not change, so as many records from the same key on are the same records. */
bool feed_recall(const struct feed *feed, struct parcel *parcel, struct error *error)
{
    if (parcel->records != NULL) {
        return true;
    }
    struct range range;
    range_init_copy(&range, &feed->range);
    (feed->reverse ? range_end_after : range_start_at)(&range, buffer_slice(&parcel->first_key));
    struct cursor *cursor = open_cursor(feed, &range, parcel->count);
    struct chunk_builder records;
    chunk_builder_init(&records);
    bool ok =
        cursor_fill(cursor, &records, parcel->count, parcel->size + 1, error) &&
        (records.count == parcel->count ||
         fail(error, "chunk %" PRIu64 " could not be read again; start a new job", parcel->number));
    if (ok) {
        parcel_fill(parcel, &records);
    } else {
        chunk_builder_fini(&records);
    }
    cursor_free(cursor);
    range_fini(&range);
    return ok;
}

void feed_count(const struct feed *feed, const struct parcel *parcel)
{
    job_add(feed->job, STAT_RECORDS_IN, parcel->count);
    job_add(feed->job, STAT_RECORDS_OUT, parcel->count);
    job_add(feed->job, STAT_BYTES_IN, (int64_t)parcel->payload_size);
    job_add(feed->job, STAT_BYTES_OUT, (int64_t)parcel->payload_size);
    job_add(feed->job, STAT_CHUNKS, 1);
    job_set_progress(feed->job, parcel->progress);
}
