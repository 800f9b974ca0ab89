/*
 * A record's key is the real key as in key_text.h, then the rank and a serial number, both 32-bit
 * big-endian; so records sort by key, then in input order. Its value is one or more changes, each a
 * 32-bit size, a kind byte and the bytes.
 */
#include "jobd/jobs/map/partial.h"

#include "api/common/base/text.h"
#include "api/common/records/key_text.h"
#include "storage/interface/scan.h"

static void encode_key(struct buffer *out, struct slice key, uint32_t rank, uint32_t serial)
{
    out->len = 0;
    key_text_append(out, key);
    buffer_append_u32(out, __builtin_bswap32(rank));
    buffer_append_u32(out, __builtin_bswap32(serial));
}

static bool decode_key(struct slice encoded, struct buffer *key, uint32_t *rank)
{
    key->len = 0;
    if (!key_text_take(&encoded, 0, key) || key->len == 0 || encoded.len != 2 * sizeof(uint32_t)) {
        return false;
    }
    *rank = __builtin_bswap32(load_u32(encoded.data));
    return *rank < PARTIAL_RANKS;
}

struct writer {
    const struct fold *fold;
    size_t part;
    struct buffer key;
    /* The value of the next record. */
    struct buffer changes;
    int64_t records;
    int64_t bytes;
};

static bool write_record(struct writer *writer, struct slice key, uint32_t rank, uint32_t serial,
                         struct error *error)
{
    encode_key(&writer->key, key, rank, serial);
    struct change record = {CHANGE_SET, buffer_slice(&writer->key), buffer_slice(&writer->changes)};
    writer->records++;
    writer->bytes += (int64_t)(record.key.len + record.value.len);
    writer->changes.len = 0;
    return writer->fold->shuffle->job->stop
               ? fail(error, "the job was stopped")
               : bulk_write_add(writer->fold->bulk, writer->part, record, error);
}

/*
 * Any shard's reduce stage may write a key's record of rank 0 and serial 0, for the map's delete.
 * So in that stage the record holds a delete and nothing else, and rank 0 emits from serial 1 on.
 */
bool partial_write(const struct fold *fold, struct merger *merger, size_t part, struct error *error)
{
    struct job *job = fold->shuffle->job;
    const struct map *map = job->work;
    bool shares_first_record = map->stage == STAGE_REDUCE && fold->rank == 0;
    uint32_t first_serial = shares_first_record ? 1 : 0;
    uint32_t serial = first_serial;
    struct writer writer = {.fold = fold, .part = part};
    bool ok = true;
    struct change change;
    for (bool last; ok && merger_next(merger, &change, &last);) {
        bool deletes = change.kind == CHANGE_DELETE;
        struct slice bytes = deletes ? slice_of(NULL, 0) : change.value;
        buffer_append_u32(&writer.changes, (uint32_t)bytes.len + 1);
        buffer_append_byte(&writer.changes, (uint8_t)change.kind);
        buffer_append(&writer.changes, bytes);
        if (deletes && (shares_first_record || slice_is(change.value, PARTIAL_BY_MAP))) {
            ok = write_record(&writer, change.key, 0, 0, error);
        } else if (last || writer.changes.len >= CHANGE_BLOCK_SIZE) {
            ok = write_record(&writer, change.key, fold->rank, serial, error);
            serial = last ? first_serial : serial + 1;
        }
    }
    job_add(job, STAT_RECORDS_OUT, writer.records);
    job_add(job, STAT_BYTES_OUT, writer.bytes);
    buffer_fini(&writer.key);
    buffer_fini(&writer.changes);
    return ok;
}

struct reading {
    struct map *map;
    struct run_set *runs;
};

/* Within a run a key's delete comes first. That holds for each rank, so each gets its own run. */
struct reader {
    const struct reading *reading;
    size_t thread;
    size_t part;
    struct run_builder *builders;
    size_t rank_count;
    size_t capacity;
    struct buffer key;
};

static struct run_builder *builder_for(struct reader *reader, uint32_t rank)
{
    reader->builders =
        memory_reserve(reader->builders, &reader->capacity, rank + 1, sizeof *reader->builders);
    while (reader->rank_count <= rank) {
        reader->builders[reader->rank_count++] = (struct run_builder){0};
    }
    struct run_builder *builder = &reader->builders[rank];
    if (builder->run == NULL) {
        run_builder_init(builder, reader->reading->runs, reader->thread,
                         (uint64_t)rank << 32 | reader->part);
    }
    return builder;
}

static bool read_record(struct reader *reader, struct slice key, struct slice changes,
                        struct error *error)
{
    uint32_t rank;
    bool valid = decode_key(key, &reader->key, &rank);
    for (bool is_first = valid && load_u32(key.data + key.len - 4) == 0; valid && changes.len > 0;
         is_first = false) {
        struct slice item;
        valid = slice_take_sized(&changes, &item) && item.len > 0 &&
                (item.data[0] == CHANGE_EMIT || (item.data[0] == CHANGE_DELETE && is_first));
        if (valid &&
            !run_builder_add(builder_for(reader, rank),
                             (struct change){(enum change_kind)item.data[0],
                                             buffer_slice(&reader->key), slice_after(item, 1)},
                             error)) {
            return false;
        }
    }
    return valid ||
           fail(error, "the record \"%s\" is not partial output, which this yak.stage reads",
                text_show(key).text);
}

static bool read_part(struct reader *reader, struct error *error)
{
    struct map *map = reader->reading->map;
    struct range range;
    range_init_part(&range, &map->range, &map->shuffle.cuts, reader->part);
    struct selection all = {.limit = CURSOR_NO_LIMIT, .stop = &map->job->stop};
    const struct snapshot *input = map->inputs.items[0].snapshot;
    struct cursor *cursor = cursor_new(snapshot_table(input), input, &range, &all);
    bool ok = true;
    while (ok && !cursor_done(cursor)) {
        struct chunk chunk;
        ok = cursor_read(cursor, &chunk, error);
        for (size_t i = 0; ok && i < chunk.count; i++) {
            ok = read_record(reader, chunk_key(&chunk, i), chunk_value(&chunk, i), error);
        }
        job_add(map->job, STAT_RECORDS_IN, chunk.count);
        job_add(map->job, STAT_BYTES_IN, (int64_t)chunk_payload_size(&chunk));
    }
    for (size_t rank = 0; rank < reader->rank_count; rank++) {
        ok = ok && run_builder_finish(&reader->builders[rank], error);
        run_builder_fini(&reader->builders[rank]);
    }
    cursor_free(cursor);
    range_fini(&range);
    return ok;
}

static bool read_parts(void *context, size_t thread, struct error *error)
{
    struct reader reader = {.reading = context, .thread = thread};
    struct shuffle *shuffle = &reader.reading->map->shuffle;
    bool ok = true;
    while (ok && shuffle_take_part(shuffle, &reader.part)) {
        ok = read_part(&reader, error);
        shuffle_count_part(shuffle);
    }
    buffer_fini(&reader.key);
    free(reader.builders);
    return ok;
}

bool partial_read(struct map *map, struct run_set *runs, struct error *error)
{
    struct reading reading = {map, runs};
    return splits_find(map->inputs.items[0].snapshot, &map->range,
                       (struct split_goal){.parts = map->workers}, &map->shuffle.cuts, error) &&
           shuffle_run_phase(&map->shuffle, read_parts, &reading, 0.4, error);
}
