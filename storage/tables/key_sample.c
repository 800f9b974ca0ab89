#include "storage/tables/key_sample.h"

#include <stdatomic.h>

/* Enough for two full memtables of the default size. */
enum {
    RING_SIZE = 4096
};

void key_sample_init(struct key_sample *sample)
{
    *sample = (struct key_sample){0};
    pthread_mutex_init(&sample->lock, NULL);
}

void key_sample_fini(struct key_sample *sample)
{
    for (size_t i = 0; i < MIN(sample->taken, RING_SIZE); i++) {
        buffer_fini(&sample->ring[i]);
    }
    free(sample->ring);
}

void key_sample_note(struct key_sample *sample, struct slice key, size_t value_len)
{
    size_t size = key.len + value_len + KEY_SAMPLE_RECORD_OVERHEAD;
    size_t before = atomic_fetch_add_explicit(&sample->bytes, size, memory_order_relaxed);
    size_t due = (before + size) / KEY_SAMPLE_STRIDE - before / KEY_SAMPLE_STRIDE;
    if (due == 0) {
        return;
    }
    pthread_mutex_lock(&sample->lock);
    if (sample->ring == NULL) {
        sample->ring = memory_new(RING_SIZE, sizeof *sample->ring);
    }
    for (size_t i = 0; i < MIN(due, RING_SIZE); i++) {
        buffer_set(&sample->ring[sample->taken++ % RING_SIZE],
                   slice_of(key.data, MIN(key.len, 4 * KIB)));
    }
    pthread_mutex_unlock(&sample->lock);
}

void key_sample_latest(struct key_sample *sample, uint64_t bytes, struct slice_list *keys)
{
    pthread_mutex_lock(&sample->lock);
    size_t count = MIN(bytes / KEY_SAMPLE_STRIDE, MIN(sample->taken, RING_SIZE));
    for (size_t i = sample->taken - count; i < sample->taken; i++) {
        slice_list_add(keys, buffer_slice(&sample->ring[i % RING_SIZE]));
    }
    pthread_mutex_unlock(&sample->lock);
}
