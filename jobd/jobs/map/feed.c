#include "jobd/jobs/map/feed.h"

#define ANSWERED_RECORD_BYTES (256 * KIB)

void feed_fini(struct feed *feed)
{
    column_scan_free(feed->scan);
    buffer_fini(&feed->key);
    *feed = (struct feed){0};
}

struct map_order feed_measure(struct feed *feed, const struct portion *portion)
{
    size_t size = chunk_packed_size(&portion->records);
    if (portion->stripe_rows == 0) {
        return (struct map_order){.size = (uint32_t)size};
    }
    size_t steps_offset = roundup(size, sizeof(uint32_t));
    size = steps_offset + portion->step_count * sizeof *portion->steps;
    const size_t *columns;
    for (size_t i = 0, count = column_scan_wanted(feed->scan, &columns); i < count; i++) {
        size += 2 * sizeof(uint32_t) + column_scan_vector(feed->scan, columns[i]).len;
    }
    return (struct map_order){.stripe_rows = portion->stripe_rows,
                              .step_count = portion->step_count,
                              .steps_offset = (uint32_t)steps_offset,
                              .size = (uint32_t)size};
}

void feed_fill(struct feed *feed, const struct portion *portion, struct map_order order,
               char *window)
{
    chunk_pack(&portion->records, window);
    feed->portion = *portion;
    feed->portion.records = chunk_of_packed(window);
    if (portion->stripe_rows == 0) {
        return;
    }
    char *at = mempcpy(window + order.steps_offset, portion->steps,
                       portion->step_count * sizeof *portion->steps);
    const size_t *columns;
    for (size_t i = 0, count = column_scan_wanted(feed->scan, &columns); i < count; i++) {
        struct slice vector = column_scan_vector(feed->scan, columns[i]);
        uint32_t head[] = {(uint32_t)columns[i], (uint32_t)vector.len};
        at = mempcpy(mempcpy(at, head, sizeof head), vector.data, vector.len);
    }
}

static bool answer_with_records(struct feed *feed, struct worker *worker, uint32_t row,
                                struct error *error)
{
    column_scan_want_records(feed->scan);
    struct chunk_builder builder;
    chunk_builder_init(&builder);
    bool ok = column_scan_records(feed->scan, row, &builder, ANSWERED_RECORD_BYTES, error);
    struct chunk records = chunk_builder_view(&builder);
    struct buffer packed = {0};
    chunk_pack(&records, buffer_extend(&packed, chunk_packed_size(&records)));
    struct slice answer = buffer_slice(&packed);
    ok = ok && worker_send(worker, ORDER_FOUND, &answer, 1, -1);
    buffer_fini(&packed);
    chunk_builder_fini(&builder);
    return ok;
}

bool feed_answer(struct feed *feed, struct worker *worker, enum message_type question,
                 uint32_t number, struct error *error)
{
    uint32_t rows = feed->portion.stripe_rows;
    if (question == REPORT_RECORDS && number < rows) {
        return answer_with_records(feed, worker, number, error);
    }
    if (question != REPORT_VECTOR || rows == 0 || number >= feed->columns->count) {
        return worker_reject(worker);
    }
    struct slice vector = column_scan_vector(feed->scan, number);
    return worker_send(worker, ORDER_FOUND, &vector, 1, -1);
}

bool feed_has(const struct feed *feed, uint32_t record)
{
    const struct portion *portion = &feed->portion;
    if (record >= portion->stripe_rows) {
        return record - portion->stripe_rows < portion->records.count;
    }
    bool found = false;
    for (size_t i = 0; i < portion->step_count; i++) {
        found |= record >= portion->steps[i].first && record < portion->steps[i].end;
    }
    return found;
}

bool feed_key(struct feed *feed, uint32_t record, struct slice *key, struct error *error)
{
    const struct portion *portion = &feed->portion;
    if (record >= portion->stripe_rows) {
        *key = chunk_key(&portion->records, record - portion->stripe_rows);
        return true;
    }
    bool ok = column_scan_key(feed->scan, record, &feed->key, error);
    *key = buffer_slice(&feed->key);
    return ok;
}

size_t feed_record_size(const struct feed *feed, uint32_t record)
{
    const struct portion *portion = &feed->portion;
    if (record < portion->stripe_rows) {
        return portion->row_bytes / portion->row_count;
    }
    record -= portion->stripe_rows;
    return chunk_key(&portion->records, record).len + chunk_value(&portion->records, record).len;
}
