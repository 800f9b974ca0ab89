/*
 * A key from every so many bytes written to a table. RocksDB can estimate the size of a range in
 * its files but not in its memtables; the latest samples stand in for those.
 */
#pragma once

#include <pthread.h>

#include "api/common/base/buffer.h"

#define KEY_SAMPLE_STRIDE (32 * KIB)
/* About what a memtable spends on a record beyond its key and value. */
#define KEY_SAMPLE_RECORD_OVERHEAD 24

struct key_sample {
    pthread_mutex_t lock;
    _Atomic size_t bytes;
    struct buffer *ring;
    size_t taken;
};

void key_sample_init(struct key_sample *sample);
void key_sample_fini(struct key_sample *sample);
void key_sample_note(struct key_sample *sample, struct slice key, size_t value_len);
/* Appends the samples from the last `bytes` written. */
void key_sample_latest(struct key_sample *sample, uint64_t bytes, struct slice_list *keys);
