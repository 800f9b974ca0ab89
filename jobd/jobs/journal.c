#include "jobd/jobs/journal.h"

#include <inttypes.h>

#include "api/common/base/text.h"

#define LOG_PART_BYTES (32 * KIB)
#define MAX_LISTED_KEY_BYTES (4 * KIB)
enum {
    FIRST_SAMPLE_INTERVAL_MS = 100
};

void journal_init(struct journal *journal)
{
    *journal = (struct journal){.sample_interval_ms = FIRST_SAMPLE_INTERVAL_MS};
    pthread_mutex_init(&journal->lock, NULL);
}

void journal_fini(struct journal *journal)
{
    counters_fini(&journal->counters);
    buffer_fini(&journal->log_head);
    buffer_fini(&journal->log_tail);
    slice_list_fini(&journal->bad_records);
}

size_t journal_count(struct journal *journal, struct slice name, int64_t amount)
{
    pthread_mutex_lock(&journal->lock);
    counters_add(&journal->counters, name, amount);
    size_t count = journal->counters.count;
    pthread_mutex_unlock(&journal->lock);
    return count;
}

static struct slice last_part(const struct buffer *text)
{
    return slice_after(buffer_slice(text), text->len - MIN(text->len, LOG_PART_BYTES));
}

void journal_log(struct journal *journal, struct slice text)
{
    pthread_mutex_lock(&journal->lock);
    journal->log_size += text.len;
    size_t for_head = MIN(text.len, LOG_PART_BYTES - journal->log_head.len);
    buffer_append(&journal->log_head, slice_of(text.data, for_head));
    struct buffer *tail = &journal->log_tail;
    buffer_append(tail, slice_after(text, for_head));
    if (tail->len > 2 * LOG_PART_BYTES) {
        buffer_drop_front(tail, tail->len - LOG_PART_BYTES);
    }
    pthread_mutex_unlock(&journal->lock);
}

void journal_add_bad_record(struct journal *journal, struct slice key, const char *cause)
{
    key.len = MIN(key.len, MAX_LISTED_KEY_BYTES);
    pthread_mutex_lock(&journal->lock);
    struct slice_list *list = &journal->bad_records;
    bool wanted = list->count / 2 < JOURNAL_MAX_BAD_RECORDS;
    for (size_t i = 0; wanted && i < list->count; i += 2) {
        wanted = !slice_equal(list->items[i], key);
    }
    if (wanted) {
        slice_list_add(list, key);
        slice_list_add(list, slice_of_text(cause));
    }
    pthread_mutex_unlock(&journal->lock);
}

void journal_offer_sample(struct journal *journal, struct job_sample sample)
{
    pthread_mutex_lock(&journal->lock);
    int64_t last_ms =
        journal->sample_count > 0 ? journal->samples[journal->sample_count - 1].elapsed_ms : 0;
    if (sample.elapsed_ms - last_ms >= journal->sample_interval_ms) {
        journal->samples[journal->sample_count++] = sample;
    }
    if (journal->sample_count == JOB_MAX_SAMPLES) {
        journal->sample_count /= 2;
        journal->sample_interval_ms *= 2;
        for (size_t i = 0; i < journal->sample_count; i++) {
            journal->samples[i] = journal->samples[2 * i + 1];
        }
    }
    pthread_mutex_unlock(&journal->lock);
}

void journal_describe_counters(struct journal *journal, struct job_record *record)
{
    struct buffer name = {0};
    pthread_mutex_lock(&journal->lock);
    for (size_t i = 0; i < journal->counters.count; i++) {
        const struct counter *counter = &journal->counters.items[i];
        buffer_set(&name, slice_of_text("counter."));
        text_escape(&name, buffer_slice(&counter->name), TEXT_EXACT);
        job_record_add(record, buffer_text(&name), counter->value);
    }
    pthread_mutex_unlock(&journal->lock);
    buffer_fini(&name);
}

void journal_copy_notes(struct journal *journal, struct job_notes *notes)
{
    struct buffer raw = {0};
    pthread_mutex_lock(&journal->lock);
    struct slice tail = last_part(&journal->log_tail);
    uint64_t dropped = journal->log_size - journal->log_head.len - tail.len;
    buffer_append(&raw, buffer_slice(&journal->log_head));
    if (dropped > 0) {
        buffer_printf(&raw, "\n[%" PRIu64 " bytes of the log are left out]\n", dropped);
    }
    buffer_append(&raw, tail);
    memcpy(notes->samples, journal->samples, sizeof notes->samples);
    notes->sample_count = journal->sample_count;
    for (size_t i = 0; i < journal->bad_records.count; i++) {
        slice_list_add(&notes->bad_records, journal->bad_records.items[i]);
    }
    pthread_mutex_unlock(&journal->lock);

    text_escape(&notes->log, buffer_slice(&raw), TEXT_LINES);
    buffer_fini(&raw);
    if (notes->bad_records.count > 0) {
        qsort(notes->bad_records.items, notes->bad_records.count / 2, 2 * sizeof(struct slice),
              slice_compare_at);
    }
}
