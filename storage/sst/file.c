#include "storage/sst/file.h"

#include <unistd.h>

#include "api/common/base/ration.h"
#include "storage/sst/envelope.h"

#define READ_AHEAD_BYTES (64 * KIB)
#define MAX_META_BYTES (64 * MIB)
enum {
    FIRST_VERSION = 2
};

/* `stored` gets the block with its trailer. */
static bool read_stored(const struct sst_file *file, struct sst_handle handle, size_t max_size,
                        struct sst_read_buffer *buffer, struct slice *stored)
{
    uint64_t size = handle.size + SST_TRAILER_SIZE;
    if (handle.size > max_size || size > file->size || handle.offset > file->size - size) {
        return false;
    }
    if (buffer->bytes.data == NULL || handle.offset < buffer->offset ||
        handle.offset + size > buffer->offset + buffer->bytes.len) {
        /* Each read takes up to twice as many blocks as the last, so a short scan reads little. */
        size_t wanted = MAX(MIN(2 * buffer->bytes.len, READ_AHEAD_BYTES) / size, 1) * size;
        wanted += wanted > size ? size / 8 : 0;
        ration_cover_value(wanted);
        buffer->bytes.len = 0;
        ssize_t count =
            pread(file->fd, buffer_extend(&buffer->bytes, wanted), wanted, (off_t)handle.offset);
        buffer->bytes.len = (size_t)MAX(count, 0);
        buffer->offset = handle.offset;
        if (buffer->bytes.len < size) {
            return false;
        }
    }
    *stored = slice_of(buffer->bytes.data + (handle.offset - buffer->offset), size);
    return true;
}

bool sst_file_read(const struct sst_file *file, struct sst_handle handle, size_t max_size,
                   struct sst_read_buffer *stored, struct buffer *content)
{
    struct slice bytes;
    return read_stored(file, handle, max_size, stored, &bytes) && sst_envelope_is_intact(bytes) &&
           sst_envelope_open(bytes, max_size, content);
}

/* What opening a file needs besides the file. */
struct opening {
    struct sst_file *file;
    struct sst_read_buffer stored;
    struct buffer content;
    struct sst_block block;
    struct sst_handle metaindex;
    struct sst_handle index;
    struct sst_handle properties;
    struct sst_handle deletions;
};

static bool read_footer(struct opening *opening)
{
    const struct sst_file *file = opening->file;
    char footer[SST_FOOTER_SIZE];
    if (file->size < sizeof footer || pread(file->fd, footer, sizeof footer,
                                            (off_t)(file->size - sizeof footer)) != sizeof footer) {
        return false;
    }
    struct slice handles = slice_of(footer + 1, SST_FOOTER_HANDLES_SIZE);
    uint32_t version = load_u32(handles.data + handles.len);
    return load_u64(footer + sizeof footer - 8) == SST_MAGIC && version >= FIRST_VERSION &&
           version <= SST_VERSION && footer[0] == SST_CHECKSUM_XXH3 &&
           sst_take_handle(&handles, &opening->metaindex) &&
           sst_take_handle(&handles, &opening->index);
}

static bool start_block(struct opening *opening, struct sst_handle handle)
{
    return sst_file_read(opening->file, handle, MAX_META_BYTES, &opening->stored,
                         &opening->content) &&
           sst_block_start(&opening->block, buffer_slice(&opening->content));
}

/* Of the other meta blocks, only a filter is known to have no bearing on the file's content. */
static bool read_metaindex(struct opening *opening)
{
    struct sst_block *block = &opening->block;
    bool ok = start_block(opening, opening->metaindex);
    while (ok && sst_block_next(block)) {
        struct slice name = sst_block_key(block);
        if (slice_is(name, SST_PROPERTIES)) {
            ok = sst_take_handle(&block->value, &opening->properties);
        } else if (slice_is(name, SST_RANGE_DELETIONS)) {
            ok = sst_take_handle(&block->value, &opening->deletions);
        } else {
            ok = slice_starts_with(name, slice_of_text("fullfilter."));
        }
    }
    return ok && !block->is_damaged;
}

/* False if the property rules out reading the file here. */
static bool take_property(struct sst_file *file, struct slice name, struct slice value)
{
    if (slice_is(name, SST_INDEX_LACKS_TAGS)) {
        file->index_has_tags = slice_equal(value, slice_of("\0", 1));
    } else if (slice_is(name, SST_INDEX_HAS_BARE_HANDLES)) {
        file->index_has_bare_handles = !slice_equal(value, slice_of("\0", 1));
    } else if (slice_is(name, SST_EXTERNAL)) {
        file->is_external = true;
        return value.len == 4 && load_u32(value.data) == SST_EXTERNAL_VERSION;
    } else if (slice_is(name, SST_INDEX_TYPE)) {
        return value.len == 4 && load_u32(value.data) == SST_INDEX_BINARY_SEARCH;
    } else if (slice_is(name, SST_COMPARATOR)) {
        return slice_is(value, SST_BYTEWISE);
    }
    return true;
}

/*
 * An ingestion may have written the file's sequence number into this block, which is never
 * compressed, and left its checksum as it was. So that number is set back to 0 before the check.
 */
static bool read_properties(struct opening *opening)
{
    struct sst_block *block = &opening->block;
    struct slice stored;
    bool ok = read_stored(opening->file, opening->properties, MAX_META_BYTES, &opening->stored,
                          &stored) &&
              stored.data[stored.len - SST_TRAILER_SIZE] == SST_UNCOMPRESSED &&
              sst_envelope_open(stored, MAX_META_BYTES, &opening->content) &&
              sst_block_start(block, buffer_slice(&opening->content));
    while (ok && sst_block_next(block)) {
        if (slice_is(sst_block_key(block), SST_GLOBAL_SEQUENCE)) {
            memset((char *)stored.data + (block->value.data - block->start), 0, block->value.len);
        }
        ok = take_property(opening->file, sst_block_key(block), block->value);
    }
    return ok && !block->is_damaged && sst_envelope_is_intact(stored);
}

static bool follows(const struct sst_deletion *before, const struct sst_deletion *deletion)
{
    if (slice_equal(before->start, deletion->start)) {
        return slice_equal(before->end, deletion->end) && before->sequence >= deletion->sequence;
    }
    return slice_compare(before->end, deletion->start) <= 0;
}

/* Flushes and compactions write the deletions in the order that is needed. Others might not. */
static bool read_deletions(struct opening *opening)
{
    struct sst_file *file = opening->file;
    struct sst_block *block = &opening->block;
    struct slice_list *keys = &file->deletion_keys;
    block->tag_size = SST_TAG_SIZE;
    block->key.len = 0;
    bool ok = start_block(opening, opening->deletions);
    size_t key_bytes = 0;
    for (size_t capacity = 0; ok && sst_block_next(block);) {
        uint64_t tag = sst_tag(buffer_slice(&block->key));
        slice_list_add(keys, sst_block_key(block));
        slice_list_add(keys, block->value);
        key_bytes += block->key.len;
        file->deletions = memory_reserve(file->deletions, &capacity, file->deletion_count + 1,
                                         sizeof *file->deletions);
        struct sst_deletion *added = &file->deletions[file->deletion_count++];
        *added = (struct sst_deletion){keys->items[keys->count - 2], keys->items[keys->count - 1],
                                       tag >> 8};
        ok = (uint8_t)tag == SST_RANGE_DELETE && slice_compare(added->start, added->end) < 0 &&
             (added == file->deletions || follows(added - 1, added)) && key_bytes <= MAX_META_BYTES;
    }
    return ok && !block->is_damaged;
}

struct sst_file *sst_file_new(int fd, uint64_t size)
{
    struct sst_file *file = memory_new(1, sizeof *file);
    *file = (struct sst_file){.fd = fd, .size = size, .index_has_tags = true};
    struct opening opening = {.file = file};
    bool ok = read_footer(&opening) && read_metaindex(&opening) && read_properties(&opening) &&
              (opening.deletions.size == 0 || read_deletions(&opening)) &&
              sst_file_read(file, opening.index, MAX_META_BYTES, &opening.stored, &file->index);
    sst_block_fini(&opening.block);
    buffer_fini(&opening.content);
    buffer_fini(&opening.stored.bytes);
    if (!ok) {
        sst_file_free(file);
        return NULL;
    }
    return file;
}

void sst_file_free(struct sst_file *file)
{
    if (file != NULL) {
        close(file->fd);
        buffer_fini(&file->index);
        slice_list_fini(&file->deletion_keys);
        free(file->deletions);
        free(file);
    }
}
