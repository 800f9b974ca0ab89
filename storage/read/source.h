/* One of the sorted inputs of a direct scan, a file or a memtable, and its current entry. */
#pragma once

#include "storage/rocks/version.h"
#include "storage/sst/reader.h"

struct source {
    /* Valid until it moves. */
    struct slice key;
    struct slice value;
    uint64_t sequence;
    /* An enum sst_type, or some other type of RocksDB's. */
    uint8_t type;
    /* False before the first seek, at the end, and after a failure. */
    bool has_entry;
    bool has_ended;

    /* NULL for a file. */
    struct version_memtable *memtable;

    const struct version_file *info;
    struct sst_reader reader;
    /* The sequence number of all entries of an ingested file; else 0. */
    uint64_t file_sequence;
    /* The first of the file's range deletions that the scan has not passed. */
    size_t next_deletion;
};

static inline struct slice slice_of_version_key(struct version_key key)
{
    return slice_of(key.data, key.len);
}

/* Each takes the result of a move. */

static inline bool source_take_from_file(struct source *source, bool found)
{
    source->has_entry = found;
    source->has_ended = !found && !source->reader.has_failed;
    if (found) {
        struct slice key = buffer_slice(&source->reader.data.key);
        source->key = sst_user_key(key);
        source->value = source->reader.data.value;
        source->sequence = sst_tag(key) >> 8 | source->file_sequence;
        source->type = (uint8_t)sst_tag(key);
    }
    return found;
}

static inline bool source_take_from_memtable(struct source *source, bool found,
                                             const struct version_entry *entry)
{
    source->has_entry = found;
    source->has_ended = !found;
    if (found) {
        struct slice key = slice_of_version_key(entry->key);
        source->key = sst_user_key(key);
        source->value = slice_of_version_key(entry->value);
        source->sequence = sst_tag(key) >> 8;
        source->type = (uint8_t)sst_tag(key);
    }
    return found;
}

/* The moves return `has_entry`. If that is false and `has_ended` is too, the file has failed. */

static inline bool source_next(struct source *source)
{
    if (source->memtable == NULL) {
        return source_take_from_file(source, sst_reader_next(&source->reader));
    }
    struct version_entry entry;
    return source_take_from_memtable(source, version_memtable_next(source->memtable, &entry),
                                     &entry);
}

/* Moves on to the first entry whose key is not below `key`, unless it is there or past it. */
static inline bool source_skip_to(struct source *source, struct slice key)
{
    if (source->has_ended || (source->has_entry && slice_compare(source->key, key) >= 0)) {
        return source->has_entry;
    }
    if (source->memtable == NULL) {
        return source_take_from_file(source, sst_reader_seek(&source->reader, key));
    }
    struct version_entry entry;
    bool found =
        version_memtable_seek(source->memtable, (struct version_key){key.data, key.len}, &entry);
    return source_take_from_memtable(source, found, &entry);
}
