#include "storage/sst/writer.h"

#include <fcntl.h>
#include <unistd.h>

#include "api/common/base/files.h"
#include "storage/sst/block_builder.h"
#include "storage/sst/envelope.h"
#include "storage/sst/properties.h"

#define WRITE_BYTES MIB

struct sst_writer {
    char *path;
    int fd;
    size_t block_size;
    struct sst_properties properties;

    struct sst_block_builder data;
    struct sst_block_builder index;
    /* A data block is indexed once the next key is known, so that its index key can be short. */
    struct sst_handle unindexed;
    struct buffer scratch;

    /* The end of the file, and where in it that starts. */
    struct buffer unwritten;
    uint64_t written;
};

struct sst_writer *sst_writer_new(const char *path, size_t block_size, const char *operator_name,
                                  struct error *error)
{
    int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0644);
    if (fd < 0) {
        error_set_errno(error, ERROR_STORAGE, "cannot create %s", path);
        return NULL;
    }
    struct sst_writer *writer = memory_new(1, sizeof *writer);
    writer->path = memory_copy(slice_of_text(path));
    writer->fd = fd;
    writer->block_size = block_size;
    writer->properties.operator_name = operator_name;
    return writer;
}

void sst_writer_free(struct sst_writer *writer)
{
    if (writer == NULL) {
        return;
    }
    if (writer->fd >= 0) {
        close(writer->fd);
    }
    sst_block_builder_fini(&writer->data);
    sst_block_builder_fini(&writer->index);
    buffer_fini(&writer->scratch);
    buffer_fini(&writer->unwritten);
    free(writer->path);
    free(writer);
}

static bool write_out(struct sst_writer *writer, struct error *error)
{
    if (!files_write_at(writer->fd, buffer_slice(&writer->unwritten), writer->written)) {
        return fail_errno(error, ERROR_STORAGE, "cannot write %s", writer->path);
    }
    /* This only starts the write-back, so that the sync at the end has little left to wait for. */
    sync_file_range(writer->fd, (off_t)writer->written, (off_t)writer->unwritten.len,
                    SYNC_FILE_RANGE_WRITE);
    writer->written += writer->unwritten.len;
    writer->unwritten.len = 0;
    return true;
}

static struct sst_handle add_block(struct sst_writer *writer, struct sst_block_builder *block,
                                   bool compresses)
{
    size_t start = writer->unwritten.len;
    sst_block_builder_finish(block);
    sst_envelope_append(&writer->unwritten, buffer_slice(&block->content), compresses);
    sst_block_builder_clear(block);
    return (struct sst_handle){writer->written + start,
                               writer->unwritten.len - start - SST_TRAILER_SIZE};
}

static void add_handle(struct sst_writer *writer, struct sst_block_builder *block, struct slice key,
                       struct sst_handle handle)
{
    writer->scratch.len = 0;
    sst_append_handle(&writer->scratch, handle);
    sst_block_builder_add(block, key, slice_of(NULL, 0), buffer_slice(&writer->scratch));
}

/* `next_key` starts the next block, or is empty. A prefix of it that sorts between the two will do.
 */
static void index_last_block(struct sst_writer *writer, struct slice next_key)
{
    struct slice last_key = buffer_slice(&writer->data.last_key);
    size_t len = slice_common_prefix(last_key, next_key) + 1;
    add_handle(writer, &writer->index,
               len < next_key.len && len < last_key.len ? slice_of(next_key.data, len) : last_key,
               writer->unindexed);
    writer->properties.data_blocks++;
}

bool sst_writer_add(struct sst_writer *writer, struct slice key, enum sst_type type,
                    struct slice value, struct error *error)
{
    struct sst_properties *properties = &writer->properties;
    if (properties->entries > 0 && slice_compare(buffer_slice(&writer->data.last_key), key) >= 0) {
        return fail_as(error, ERROR_STORAGE, "the keys for %s are out of order", writer->path);
    }
    if (properties->entries > 0 && writer->data.count == 0) {
        index_last_block(writer, key);
    }
    uint64_t tag = type;
    sst_block_builder_add(&writer->data, key, slice_of(&tag, sizeof tag), value);
    properties->entries++;
    properties->deletes += type == SST_DELETE;
    properties->operands += type == SST_OPERAND;
    properties->key_bytes += key.len + sizeof tag;
    properties->value_bytes += value.len;
    if (writer->data.content.len + writer->data.restarts.len < writer->block_size) {
        return true;
    }
    writer->unindexed = add_block(writer, &writer->data, true);
    return writer->unwritten.len < WRITE_BYTES || write_out(writer, error);
}

static void add_footer(struct buffer *out, struct sst_handle metaindex, struct sst_handle index)
{
    buffer_append_byte(out, SST_CHECKSUM_XXH3);
    size_t end = out->len + SST_FOOTER_HANDLES_SIZE;
    sst_append_handle(out, metaindex);
    sst_append_handle(out, index);
    while (out->len < end) {
        buffer_append_byte(out, 0);
    }
    buffer_append_u32(out, SST_VERSION);
    buffer_append(out, slice_of(&(uint64_t){SST_MAGIC}, sizeof(uint64_t)));
}

bool sst_writer_finish(struct sst_writer *writer, struct error *error)
{
    if (writer->data.count > 0) {
        writer->unindexed = add_block(writer, &writer->data, true);
    }
    index_last_block(writer, slice_of(NULL, 0));
    writer->properties.data_bytes = writer->written + writer->unwritten.len;
    writer->properties.index_bytes = writer->index.content.len + writer->index.restarts.len;
    struct sst_handle index = add_block(writer, &writer->index, true);

    struct sst_block_builder *meta = &writer->data;
    sst_properties_write(&writer->properties, meta);
    add_handle(writer, meta, slice_of_text(SST_PROPERTIES), add_block(writer, meta, false));
    add_footer(&writer->unwritten, add_block(writer, meta, false), index);
    if (!write_out(writer, error)) {
        return false;
    }
    bool ok = fdatasync(writer->fd) == 0;
    if (ok) {
        ok = close(writer->fd) == 0;
        writer->fd = -1;
    }
    return ok || fail_errno(error, ERROR_STORAGE, "cannot sync %s", writer->path);
}
