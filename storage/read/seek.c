#include "storage/read/seek.h"

#include "storage/rocks/empty_ranges.h"
#include "storage/rocks/read_watch.h"
#include "storage/rocks/rocks_extras.h"

/* The comparisons that are usual at the most, where nothing is deleted. */
enum {
    STEPS_PER_SEEK = 512,
    STEPS_PER_RECORD = 32
};

static struct version_key key_of(const struct buffer *key)
{
    return (struct version_key){key->data, key->len};
}

static void learn_empty_range(struct database *database, const struct range *bounds)
{
    struct version_range within = {key_of(&bounds->lower), key_of(&bounds->upper)};
    if (!empty_ranges_announce(database->empty_ranges, within)) {
        return;
    }
    rocksdb_readoptions_t *options = rocksdb_readoptions_create();
    if (within.end.len > 0) {
        rocksdb_readoptions_set_iterate_upper_bound(options, within.end.data, within.end.len);
    }
    rocksdb_iterator_t *iterator = rocksdb_create_iterator(database->db, options);
    empty_ranges_learn(database->empty_ranges, iterator,
                       rocksdb_get_latest_sequence_number(database->db));
    rocksdb_iter_destroy(iterator);
    rocksdb_readoptions_destroy(options);
}

rocksdb_iterator_t *seek_first(struct database *database, const rocksdb_readoptions_t *options,
                               const rocksdb_snapshot_t *snapshot, const struct range *bounds,
                               bool reverse)
{
    uint64_t sequence = snapshot != NULL ? version_sequence_of(snapshot)
                                         : rocksdb_get_latest_sequence_number(database->db);
    read_watch_start();
    rocksdb_iterator_t *iterator = rocksdb_create_iterator(database->db, options);
    uint64_t since = rocks_count_comparisons();
    if (reverse) {
        rocksdb_iter_seek_to_last(iterator);
        seek_note_cost(database, since, 0);
        return iterator;
    }
    empty_ranges_seek(database->empty_ranges, iterator, sequence, key_of(&bounds->lower));
    if (rocks_count_comparisons() - since > STEPS_PER_SEEK) {
        seek_note_cost(database, since, 0);
        learn_empty_range(database, bounds);
    }
    return iterator;
}

void seek_note_cost(struct database *database, uint64_t since, uint64_t records)
{
    uint64_t steps = rocks_count_comparisons() - since;
    uint64_t usual = STEPS_PER_SEEK + records * STEPS_PER_RECORD;
    if (steps > usual) {
        database->wear.wasted_steps += steps - usual;
    }
}
