/* A job's counters, log, bad records and throughput, all bounded. */
#pragma once

#include <pthread.h>

#include "jobd/jobs/counters.h"
#include "storage/interface/store.h"

enum {
    JOURNAL_MAX_BAD_RECORDS = 1000
};

/* Any thread may use it. */
struct journal {
    pthread_mutex_t lock;
    struct counters counters;
    /* The log keeps its beginning and its end. */
    struct buffer log_head;
    struct buffer log_tail;
    uint64_t log_size;
    struct slice_list bad_records;
    struct job_sample samples[JOB_MAX_SAMPLES];
    size_t sample_count;
    int64_t sample_interval_ms;
};

void journal_init(struct journal *journal);
void journal_fini(struct journal *journal);

/* Returns how many counters there are now. */
size_t journal_count(struct journal *journal, struct slice name, int64_t amount);
void journal_log(struct journal *journal, struct slice text);
/* Lists the first JOURNAL_MAX_BAD_RECORDS, each key once. */
void journal_add_bad_record(struct journal *journal, struct slice key, const char *cause);

/* Keeps the sample if it is time for one. */
void journal_offer_sample(struct journal *journal, struct job_sample sample);

/* Names and log come out as printable text. */
void journal_describe_counters(struct journal *journal, struct job_record *record);
void journal_copy_notes(struct journal *journal, struct job_notes *notes);
