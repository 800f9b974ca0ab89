#include "jobd/jobs/feed.h"

#include <inttypes.h>

#include "storage/splits.h"

#define MAX_CHUNK_BYTES (4 * MIB)
enum {
    MILESTONES = 64,
    CHUNKS_BEFORE_MILESTONES = 2
};

void parcel_release(struct parcel *parcel)
{
    if (parcel != NULL && --parcel->references == 0) {
        chunk_builder_fini(&parcel->records);
        free(parcel);
    }
}

bool feed_init(struct feed *feed, struct job *job, const struct request *request,
               const struct range *range, struct error *error)
{
    const struct options *options = &request->options;
    *feed = (struct feed){
        .job = job,
        .reverse = options->reverse,
        .limit = request->limit,
        .chunk_size = request->chunk_size,
        .columns = options->format == LAYOUT_COLUMNS,
    };
    job_set_lease(job, options->lease_ms);
    range_init_copy(&feed->range, range);
    feed->snapshot = options->snapshot != 0
                         ? job_share_snapshot(job, request->table, options->snapshot, error)
                         : job_snapshot(job, request->table, error);
    if (feed->snapshot == NULL) {
        return false;
    }
    struct selection selection = {.key_filter = options->key_filter,
                                  .value_filter = options->value_filter,
                                  .limit = request->limit,
                                  .reverse = options->reverse,
                                  .keys_only = options->keys_only,
                                  .stop = &job->stop};
    feed->cursor = cursor_new(snapshot_table(feed->snapshot), feed->snapshot, range, &selection);
    return true;
}

void feed_fini(struct feed *feed)
{
    cursor_free(feed->cursor);
    feed->cursor = NULL;
    range_fini(&feed->range);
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
static struct parcel *parcel_new(const struct feed *feed)
{
    struct parcel *parcel = memory_new(1, sizeof *parcel);
    parcel->references = 1;
    parcel->number = feed->count;
    chunk_builder_init(&parcel->records);
    for (int i = 0; i < CHUNK_COLUMNS; i++) {
        buffer_extend(&parcel->records.columns[i], feed->size_hints[i] + feed->size_hints[i] / 8);
    }
    chunk_builder_clear(&parcel->records);
    return parcel;
}

bool feed_read(struct feed *feed, struct parcel **result, struct error *error)
{
    *result = NULL;
    if (feed->cursor == NULL) {
        return true;
    }
    struct parcel *parcel = parcel_new(feed);
    if (!cursor_fill(feed->cursor, &parcel->records, feed->chunk_size, MAX_CHUNK_BYTES, error)) {
        parcel_release(parcel);
        return false;
    }
    struct chunk chunk = chunk_builder_view(&parcel->records);
    if (cursor_done(feed->cursor)) {
        cursor_free(feed->cursor);
        feed->cursor = NULL;
        parcel->flag = chunk.count < feed->chunk_size ? YAKJOB_CHUNK_PARTIAL : YAKJOB_CHUNK_MORE;
    }
    if (chunk.count == 0) {
        parcel_release(parcel);
        return true;
    }
    for (int i = 0; i < CHUNK_COLUMNS; i++) {
        feed->size_hints[i] = MIN(chunk.columns[i].len, MAX_CHUNK_BYTES);
    }
    feed->count++;
    feed->records += chunk.count;
    parcel->progress = measure_progress(feed, chunk_key(&chunk, chunk.count - 1));
    *result = parcel;
    return true;
}

static void release_frames(void *bytes, void *parcel)
{
    parcel_release(parcel);
}

/* Nothing is copied. libzmq sends frames in order, so the last one holds the parcel for them all.
 */
void feed_add_records(const struct feed *feed, struct parcel *parcel, struct message *message)
{
    struct chunk chunk = chunk_builder_view(&parcel->records);
    if (feed->columns) {
        for (int i = 0; i + 1 < CHUNK_COLUMNS; i++) {
            message_add_borrowed(message, chunk.columns[i], NULL, NULL);
        }
    } else {
        message_reserve(message, 2 * (size_t)chunk.count);
        for (size_t i = 0; i + 1 < chunk.count; i++) {
            message_add_borrowed(message, chunk_key(&chunk, i), NULL, NULL);
            message_add_borrowed(message, chunk_value(&chunk, i), NULL, NULL);
        }
        message_add_borrowed(message, chunk_key(&chunk, chunk.count - 1), NULL, NULL);
    }
    parcel->references++;
    message_add_borrowed(
        message, feed->columns ? chunk.columns[CHUNK_VALUES] : chunk_value(&chunk, chunk.count - 1),
        release_frames, parcel);
}

void feed_count(const struct feed *feed, const struct parcel *parcel)
{
    struct chunk chunk = chunk_builder_view(&parcel->records);
    job_add_passed(feed->job, &chunk);
    job_add(feed->job, STAT_CHUNKS, 1);
    job_set_progress(feed->job, parcel->progress);
}
