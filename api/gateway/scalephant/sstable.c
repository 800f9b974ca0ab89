#include "api/gateway/scalephant/sstable.h"

#include <inttypes.h>

#include "api/common/base/reader.h"
#include "api/gateway/scalephant/metadata.h"
#include "api/gateway/scalephant/stored.h"

#define MAGIC "scalephant"
/* Both the box and the data of a tombstone. */
#define DELETED "DEL"

struct file {
    struct reader reader;
    bool is_little_endian;
};

static bool open_file(struct file *file, struct slice bytes, bool is_a, const char *what,
                      struct error *error)
{
    *file = (struct file){{.rest = bytes}, is_a};
    return slice_is(reader_bytes(&file->reader, strlen(MAGIC)), MAGIC) ||
           fail(error, "the %s does not start with \"" MAGIC "\"", what);
}

static uint64_t read_number(struct file *file, size_t size)
{
    return file->is_little_endian ? reader_little(&file->reader, size)
                                  : reader_big(&file->reader, size);
}

static bool read_tuple(struct scalephant_tuple *tuple, struct file *file, size_t dimensions,
                       struct error *error)
{
    uint64_t key_size = read_number(file, 2);
    uint64_t box_size = read_number(file, 4);
    uint64_t data_size = read_number(file, 4);
    tuple->timestamp = (int64_t)read_number(file, 8);
    tuple->key = reader_bytes(&file->reader, key_size);
    tuple->box = (struct bbox){reader_bytes(&file->reader, box_size), file->is_little_endian};
    tuple->data = reader_bytes(&file->reader, data_size);
    tuple->is_tombstone = slice_is(tuple->box.bytes, DELETED) && slice_is(tuple->data, DELETED);
    if (tuple->is_tombstone) {
        tuple->box.bytes.len = tuple->data.len = 0;
    }
    return file->reader.is_short ? fail(error, "the file ends within it")
                                 : scalephant_check_tuple(tuple, dimensions, error);
}

static bool read_records(struct sstable *sstable, const struct scalephant_files *files, bool is_a,
                         size_t dimensions, struct error *error)
{
    struct file records;
    struct file offsets;
    if (!open_file(&records, files->records, is_a, "SSTable", error) ||
        !open_file(&offsets, files->offsets, is_a, "key index", error)) {
        return false;
    }
    while (records.reader.rest.len > 0) {
        if (sstable->count == SSTABLE_MAX_RECORDS) {
            return fail(error, "the SSTable has over %d records; split it", SSTABLE_MAX_RECORDS);
        }
        sstable->tuples = memory_reserve(sstable->tuples, &sstable->capacity, sstable->count + 1,
                                         sizeof *sstable->tuples);
        size_t offset = files->records.len - records.reader.rest.len;
        if (!read_tuple(&sstable->tuples[sstable->count++], &records, dimensions, error)) {
            return fail(error, "record %zu of the SSTable: %s", sstable->count, error->message);
        }
        if (read_number(&offsets, 4) != offset) {
            return fail(error, "the key index does not have record %zu at its offset, %zu",
                        sstable->count, offset);
        }
    }
    return offsets.reader.rest.len == 0 ||
           fail(error, "the key index goes on after the SSTable's last record");
}

static bool check_metadata(const struct sstable *sstable, struct slice text, size_t dimensions,
                           struct error *error)
{
    struct sstable_metadata metadata;
    if (!metadata_parse(&metadata, text, error)) {
        return false;
    }
    if (metadata.tuples != (int64_t)sstable->count) {
        return fail(error, "it counts %" PRId64 " tuples, and the SSTable has %zu", metadata.tuples,
                    sstable->count);
    }
    if (metadata.dimensions != 0 && metadata.dimensions != (int64_t)dimensions) {
        return fail(error, "it is of dimension %" PRId64 ", and the table of dimension %zu",
                    metadata.dimensions, dimensions);
    }
    for (size_t i = 0; i < sstable->count; i++) {
        int64_t timestamp = sstable->tuples[i].timestamp;
        if (timestamp < metadata.oldest || timestamp > metadata.newest) {
            return fail(error, "record %zu is not between oldestTuple and newestTuple", i + 1);
        }
    }
    return true;
}

/* By key, and then by place in the file. */
static int compare_tuples(const void *a, const void *b)
{
    struct slice first = ((const struct scalephant_tuple *)a)->key;
    struct slice second = ((const struct scalephant_tuple *)b)->key;
    int order = slice_compare(first, second);
    return order != 0 ? order : (first.data > second.data) - (first.data < second.data);
}

/* The file is in the order of Java's strings, which is not always that of their bytes. */
static void keep_winners(struct sstable *sstable)
{
    struct scalephant_tuple *tuples = sstable->tuples;
    qsort(tuples, sstable->count, sizeof *tuples, compare_tuples);
    size_t last = 0;
    for (size_t i = 1; i < sstable->count; i++) {
        if (!slice_equal(tuples[i].key, tuples[last].key)) {
            tuples[++last] = tuples[i];
        } else if (stored_supersedes(&tuples[i], tuples[last].timestamp)) {
            tuples[last] = tuples[i];
        }
    }
    sstable->count = last + 1;
}

bool sstable_read(struct sstable *sstable, const struct scalephant_files *files, bool is_a,
                  size_t dimensions, struct error *error)
{
    if (!read_records(sstable, files, is_a, dimensions, error)) {
        return false;
    }
    if (!check_metadata(sstable, files->metadata, dimensions, error)) {
        return fail(error, "the metadata: %s", error->message);
    }
    if (sstable->count > 0) {
        keep_winners(sstable);
    }
    return true;
}

void sstable_fini(struct sstable *sstable)
{
    free(sstable->tuples);
    *sstable = (struct sstable){0};
}
