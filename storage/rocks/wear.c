#include "storage/rocks/wear.h"

void wear_init(struct wear *wear)
{
    *wear = (struct wear){0};
    pthread_mutex_init(&wear->lock, NULL);
}

void wear_fini(struct wear *wear)
{
    free(wear->snapshots);
}

void wear_add_snapshot(struct wear *wear, uint64_t sequence)
{
    pthread_mutex_lock(&wear->lock);
    wear->snapshots = memory_reserve(wear->snapshots, &wear->snapshot_capacity,
                                     wear->snapshot_count + 1, sizeof *wear->snapshots);
    wear->snapshots[wear->snapshot_count++] = sequence;
    pthread_mutex_unlock(&wear->lock);
}

void wear_remove_snapshot(struct wear *wear, uint64_t sequence)
{
    pthread_mutex_lock(&wear->lock);
    uint64_t *found = wear->snapshots;
    while (*found != sequence) {
        found++;
    }
    *found = wear->snapshots[--wear->snapshot_count];
    pthread_mutex_unlock(&wear->lock);
    if (wear->snapshots_hold_garbage) {
        wear_note_change(wear);
    }
}

bool wear_has_snapshot(struct wear *wear, uint64_t written, uint64_t replaced)
{
    bool found = false;
    pthread_mutex_lock(&wear->lock);
    for (size_t i = 0; i < wear->snapshot_count; i++) {
        found |= written <= wear->snapshots[i] && wear->snapshots[i] < replaced;
    }
    pthread_mutex_unlock(&wear->lock);
    return found;
}
