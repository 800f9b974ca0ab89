#include "storage/sst/reader.h"

/* A larger block has few records for its bytes, so RocksDB reads it as fast, with fewer copies. */
#define MAX_BLOCK_BYTES (4 * MIB)

void sst_reader_init(struct sst_reader *reader, const struct sst_file *file)
{
    *reader = (struct sst_reader){
        .file = file,
        .max_block_bytes = MAX_BLOCK_BYTES,
        .index = {.tag_size = file->index_has_tags ? SST_TAG_SIZE : 0,
                  .has_bare_handles = file->index_has_bare_handles},
        .data = {.tag_size = SST_TAG_SIZE},
    };
}

void sst_reader_fini(struct sst_reader *reader)
{
    sst_block_fini(&reader->index);
    sst_block_fini(&reader->data);
    buffer_fini(&reader->stored.bytes);
    buffer_fini(&reader->content);
}

/* Starts on the block of the index's entry, if the index has `found` one. */
static bool load_block(struct sst_reader *reader, bool found)
{
    struct sst_block *index = &reader->index;
    reader->has_block = found;
    bool ok = found &&
              (index->has_bare_handles || sst_take_handle(&index->value, &index->handle)) &&
              sst_file_read(reader->file, index->handle, reader->max_block_bytes, &reader->stored,
                            &reader->content) &&
              sst_block_start(&reader->data, buffer_slice(&reader->content));
    reader->has_failed = !ok && (found || index->is_damaged);
    return ok;
}

bool sst_reader_next_block(struct sst_reader *reader)
{
    while (!reader->data.is_damaged) {
        if (!load_block(reader, sst_block_next(&reader->index))) {
            return false;
        }
        if (sst_block_next(&reader->data)) {
            return true;
        }
    }
    reader->has_failed = true;
    return false;
}

bool sst_reader_seek(struct sst_reader *reader, struct slice key)
{
    bool is_in_block = reader->has_block && !reader->has_failed &&
                       slice_compare(key, sst_reader_block_end(reader)) <= 0;
    if (!is_in_block) {
        bool found = sst_block_start(&reader->index, buffer_slice(&reader->file->index)) &&
                     sst_block_seek(&reader->index, key);
        if (!load_block(reader, found)) {
            return false;
        }
    }
    return sst_block_seek(&reader->data, key) || sst_reader_next_block(reader);
}

static bool ends_after(const struct sst_block *index, uint64_t offset)
{
    struct slice value = index->value;
    struct sst_handle handle = index->handle;
    return (!index->has_bare_handles && !sst_take_handle(&value, &handle)) ||
           handle.offset + handle.size + SST_TRAILER_SIZE > offset;
}

bool sst_reader_seek_offset(struct sst_reader *reader, uint64_t offset)
{
    struct sst_block *index = &reader->index;
    bool found =
        sst_block_start(index, buffer_slice(&reader->file->index)) && sst_block_next(index);
    while (found && !ends_after(index, offset)) {
        found = sst_block_next(index);
    }
    return load_block(reader, found) && sst_reader_next(reader);
}
