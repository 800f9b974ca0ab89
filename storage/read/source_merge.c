#include "storage/read/source_merge.h"

#include "api/common/base/ration.h"
#include "storage/sst/block_copy.h"

/* RocksDB folds more than this without copying them, and knows the limit on a value's size. */
#define MAX_OPERAND_BYTES (4 * MIB)
/* Once a file has given this many records in a row, it is worth asking if a whole block can follow.
 */
enum {
    LONG_RUN = 4
};

void source_merge_fini(struct source_merge *merge)
{
    free((void *)merge->heap);
    buffer_fini(&merge->key);
    buffer_fini(&merge->operands);
    merge_fini(&merge->merge);
}

void source_merge_clear(struct source_merge *merge)
{
    merge->count = 0;
}

static inline bool precedes(const struct source *a, const struct source *b)
{
    int order = slice_compare(a->key, b->key);
    return order != 0 ? order < 0 : a->sequence > b->sequence;
}

void source_merge_add(struct source_merge *merge, struct source *source)
{
    merge->heap = (struct source **)memory_reserve((void *)merge->heap, &merge->capacity,
                                                   merge->count + 1, sizeof *merge->heap);
    size_t at = merge->count++;
    for (; at > 0 && precedes(source, merge->heap[(at - 1) / 2]); at = (at - 1) / 2) {
        merge->heap[at] = merge->heap[(at - 1) / 2];
    }
    merge->heap[at] = source;
}

/* Puts the first source back in its place after it has moved. False if it has failed. */
static inline bool reorder(struct source_merge *merge)
{
    struct source **heap = merge->heap;
    struct source *moved = heap[0];
    if (!moved->has_entry) {
        merge->failed = moved;
        if (!moved->has_ended) {
            return false;
        }
        moved = heap[--merge->count];
    }
    size_t at = 0;
    for (size_t child = 1; child < merge->count; at = child, child = 2 * at + 1) {
        child += child + 1 < merge->count && precedes(heap[child + 1], heap[child]);
        if (!precedes(heap[child], moved)) {
            break;
        }
        heap[at] = heap[child];
    }
    heap[at] = moved;
    return true;
}

static inline bool has_room(const struct record_sink *sink)
{
    return sink->builder->count < sink->max_records &&
           chunk_builder_size(sink->builder) < sink->max_bytes;
}

static inline void add_record(const struct source_merge *merge, struct record_sink *sink,
                              struct slice key, struct slice value)
{
    chunk_builder_add(sink->builder, key, slice_of(value.data, merge->keys_only ? 0 : value.len));
}

/* `base` is the value beneath the operands, or NULL. */
static void add_folded(struct source_merge *merge, struct record_sink *sink,
                       const struct slice *base)
{
    merge_start(&merge->merge, merge->op, MERGE_TO_VALUE);
    if (base != NULL) {
        merge_add_base(&merge->merge, *base);
    }
    for (const char *end = merge->operands.data + merge->operands.len;
         end > merge->operands.data;) {
        size_t len = load_u32(end - sizeof(uint32_t));
        end -= len + sizeof(uint32_t);
        merge_add_stored(&merge->merge, slice_of(end, len));
    }
    add_record(merge, sink, buffer_slice(&merge->key), merge_result(&merge->merge));
}

/* Takes in an entry that the snapshot sees. Clears `is_open` if older ones no longer matter. */
static bool take_entry(struct source_merge *merge, struct record_sink *sink,
                       const struct source *source, bool *is_open)
{
    uint8_t type = source->sequence < merge->oldest ? SST_DELETE : source->type;
    if (type == SST_OPERAND && merge->operands.len + source->value.len < MAX_OPERAND_BYTES) {
        if (merge->operands.len >= RATION_MIN_BYTES) {
            ration_cover_value(merge->operands.len + source->value.len);
        }
        buffer_append(&merge->operands, source->value);
        buffer_append_u32(&merge->operands, (uint32_t)source->value.len);
        return true;
    }
    *is_open = false;
    if (type != SST_VALUE && type != SST_DELETE) {
        return false;
    }
    if (merge->operands.len > 0) {
        if (source->value.len >= MAX_OPERAND_BYTES) {
            return false;
        }
        add_folded(merge, sink, type == SST_VALUE ? &source->value : NULL);
    } else if (type == SST_VALUE) {
        add_record(merge, sink, source->key, source->value);
    }
    return true;
}

/* The general case: takes every entry of the smallest key, from whichever sources have it. */
static enum source_merge_status resolve_key(struct source_merge *merge, struct record_sink *sink)
{
    buffer_set(&merge->key, merge->heap[0]->key);
    merge->operands.len = 0;
    bool is_open = true;
    do {
        struct source *source = merge->heap[0];
        if (is_open && source->sequence <= merge->newest &&
            !take_entry(merge, sink, source, &is_open)) {
            return SOURCE_MERGE_UNRESOLVED;
        }
        sink->patience--;
        source_next(source);
        if (!reorder(merge)) {
            return SOURCE_MERGE_FAILED;
        }
    } while (merge->count > 0 &&
             slice_compare(merge->heap[0]->key, buffer_slice(&merge->key)) == 0);
    if (is_open && merge->operands.len > 0) {
        add_folded(merge, sink, NULL);
    }
    return SOURCE_MERGE_PAUSED;
}

static inline bool is_below(struct slice key, struct slice limit)
{
    return limit.len == 0 || slice_compare(key, limit) < 0;
}

static inline bool is_live_value(const struct source_merge *merge, uint8_t type, uint64_t sequence)
{
    return type == SST_VALUE && sequence >= merge->oldest && sequence <= merge->newest;
}

/*
 * The common case: a file's keys up to `limit`, which no other source has, for as long as each
 * one's newest entry is a plain value. The file's current entry must be such a one.
 */
static void copy_from_file(const struct source_merge *merge, struct record_sink *sink,
                           struct source *source, struct slice limit)
{
    struct sst_reader *reader = &source->reader;
    struct sst_block *block = &reader->data;
    bool may_reach_limit = true;
    /* All entries of an ingested file are as live as this one. */
    bool is_external = reader->file->is_external;
    struct sst_copy_limits limits = {is_external ? 0 : merge->oldest, merge->newest,
                                     merge->keys_only, sink->max_records, sink->max_bytes};
    bool found;
    uint64_t tag;
    size_t count = 0;
    do {
        add_record(merge, sink, sst_block_key(block), block->value);
        if (++count == LONG_RUN) {
            may_reach_limit = !is_below(sst_reader_block_end(reader), limit);
        }
        if (!may_reach_limit && sst_block_key(block).len <= SST_COPY_MAX_KEY) {
            sst_block_copy(block, limits, sink->builder);
        }
        do {
            found = sst_block_next(block);
            if (__builtin_expect(!found, 0)) {
                found = sst_reader_next_block(reader);
                may_reach_limit = found && !is_below(sst_reader_block_end(reader), limit);
            }
        } while (found && block->repeats_key);
        tag = found ? sst_tag(buffer_slice(&block->key)) : SST_DELETE;
    } while (is_live_value(merge, (uint8_t)tag, tag >> 8 | source->file_sequence) &&
             has_room(sink) && (!may_reach_limit || is_below(sst_block_key(block), limit)));
    source_take_from_file(source, found);
}

/* The smallest key that is not the first source's alone, or that is past the end. */
static struct slice limit_of_first(const struct source_merge *merge)
{
    struct slice limit = merge->end;
    for (size_t i = 1; i < MIN(merge->count, 3); i++) {
        limit = is_below(merge->heap[i]->key, limit) ? merge->heap[i]->key : limit;
    }
    return limit;
}

enum source_merge_status source_merge_run(struct source_merge *merge, struct record_sink *sink)
{
    enum source_merge_status status = SOURCE_MERGE_PAUSED;
    while (status == SOURCE_MERGE_PAUSED && has_room(sink) && sink->patience > 0) {
        if (merge->count == 0 || !is_below(merge->heap[0]->key, merge->end)) {
            return SOURCE_MERGE_ENDED;
        }
        struct source *first = merge->heap[0];
        struct slice limit = limit_of_first(merge);
        if (first->memtable == NULL && is_live_value(merge, first->type, first->sequence) &&
            is_below(first->key, limit)) {
            copy_from_file(merge, sink, first, limit);
            status = reorder(merge) ? SOURCE_MERGE_PAUSED : SOURCE_MERGE_FAILED;
        } else {
            status = resolve_key(merge, sink);
        }
    }
    return status;
}
