#include "api/cli/formats/typed/typed_file.h"

#include <errno.h>
#include <pthread.h>
#include <unistd.h>

#include "api/cli/formats/typed/arrow.h"
#include "api/common/base/machine.h"
#include "api/common/base/text.h"
#include "api/common/records/key_show.h"

#define GROUP_BYTES (12 * MIB)
/* Sparse rows take far more room as columns than as records. */
#define GROUP_CELLS (2 * MIB)
/* Both formats count a group's bytes in an int32, and an escaped byte takes four. */
#define MAX_RECORD_BYTES (400 * MIB)
enum {
    MAX_THREADS = 6
};

struct group {
    const struct typed_file *file;
    struct chunk_builder records;
    /* From group_start to group_write, the members below belong to its thread. */
    bool is_busy;
    pthread_t thread;
    struct batch batch;
    struct buffer bytes;
    struct parquet_chunk *chunks;
    struct arrow_block block;
    bool ok;
    struct error error;
};

struct typed_file {
    struct output *output;
    enum format format;
    struct batcher batcher;
    enum parquet_codec codec;
    /* As the batcher lists them, and as the groups so far have turned out. The names are shared. */
    struct field *declared;
    struct field *fields;
    size_t width;

    /* A ring, in which the group after the current one is the oldest. */
    struct group groups[MAX_THREADS + 1];
    size_t group_count;
    size_t current;

    uint64_t size;
    size_t groups_written;
    /* For the footer: the parquet_chunks or the arrow_block of each group. */
    struct buffer places;
    /* An Arrow field has become bytes since the schema was written. */
    bool schema_is_stale;
};

struct typed_file *typed_file_new(struct output *output, enum format format, struct batcher batcher,
                                  enum parquet_codec codec)
{
    struct typed_file *file = memory_new(1, sizeof *file);
    file->output = output;
    file->format = format;
    file->batcher = batcher;
    file->codec = codec;
    file->declared = batcher_list_fields(&batcher, &file->width);
    file->fields = memory_new(file->width, sizeof *file->fields);
    memcpy(file->fields, file->declared, file->width * sizeof *file->fields);
    size_t cores = machine_measure().cores;
    file->group_count = MIN(cores, MAX_THREADS) + 1;
    for (struct group *group = file->groups; group < file->groups + file->group_count; group++) {
        group->file = file;
        group->chunks = memory_new(file->width, sizeof *group->chunks);
        chunk_builder_init(&group->records);
    }
    return file;
}

void typed_file_free(struct typed_file *file)
{
    if (file == NULL) {
        return;
    }
    for (struct group *group = file->groups; group < file->groups + file->group_count; group++) {
        if (group->is_busy) {
            pthread_join(group->thread, NULL);
        }
        chunk_builder_fini(&group->records);
        batch_fini(&group->batch);
        buffer_fini(&group->bytes);
        free(group->chunks);
    }
    for (size_t i = 0; i < file->width; i++) {
        free(file->declared[i].name);
    }
    free(file->declared);
    free(file->fields);
    buffer_fini(&file->places);
    free(file);
}

static void *encode_group(void *argument)
{
    struct group *group = argument;
    const struct typed_file *file = group->file;
    struct chunk records = chunk_builder_view(&group->records);
    batch_reset(&group->batch, file->declared, file->width);
    group->bytes.len = 0;
    group->ok = batcher_fill(&file->batcher, &records, &group->batch, &group->error);
    if (group->ok && file->format == FORMAT_PARQUET) {
        group->ok =
            parquet_encode(&group->batch, file->codec, &group->bytes, group->chunks, &group->error);
    } else if (group->ok) {
        arrow_encode(&group->batch, &group->bytes, &group->block);
    }
    return NULL;
}

static bool group_start(struct group *group, struct error *error)
{
    errno = pthread_create(&group->thread, NULL, encode_group, group);
    group->is_busy = errno == 0;
    return group->is_busy || fail_errno(error, ERROR_GENERAL, "cannot start a thread");
}

static bool write_bytes(struct typed_file *file, struct slice bytes, struct error *error)
{
    file->size += bytes.len;
    return output_write(file->output, bytes, error);
}

static void encode_start(const struct typed_file *file, struct buffer *out)
{
    if (file->format == FORMAT_PARQUET) {
        buffer_append_text(out, PARQUET_MAGIC);
        return;
    }
    if (file->format == FORMAT_ARROW) {
        buffer_append(out, ARROW_FILE_START);
    }
    arrow_encode_schema(file->fields, file->width, out);
}

/* It waits for the first group, which shows which of the text is bytes. */
static bool write_start(struct typed_file *file, struct error *error)
{
    struct buffer start = {0};
    if (file->size == 0) {
        encode_start(file, &start);
    }
    bool ok = write_bytes(file, buffer_slice(&start), error);
    buffer_fini(&start);
    return ok;
}

/* Parquet has its types at the end. Arrow has them at the start, which a pipe cannot take back. */
static bool take_types(struct typed_file *file, const struct batch *batch, struct error *error)
{
    for (size_t i = 0; i < file->width; i++) {
        struct field *field = &file->fields[i];
        if (batch->arrays[i].type != FIELD_BYTES || field->type == FIELD_BYTES) {
            continue;
        }
        field->type = FIELD_BYTES;
        file->schema_is_stale = file->size > 0 && file->format != FORMAT_PARQUET;
        if (file->schema_is_stale && !output_can_rewrite(file->output)) {
            return fail(error,
                        "column \"%s\" began as text, but later has bytes that are not; give "
                        "--binary, or write to an uncompressed file",
                        text_show(slice_of_text(field->name)).text);
        }
    }
    return true;
}

static void note_place(struct typed_file *file, struct group *group)
{
    file->groups_written++;
    if (file->format != FORMAT_PARQUET) {
        group->block.offset = (int64_t)file->size;
        buffer_append(&file->places, slice_of(&group->block, sizeof group->block));
        return;
    }
    for (size_t i = 0; i < file->width; i++) {
        group->chunks[i].offset += file->size;
    }
    buffer_append(&file->places, slice_of(group->chunks, file->width * sizeof *group->chunks));
}

static bool group_write(struct typed_file *file, struct group *group, struct error *error)
{
    if (!group->is_busy) {
        return true;
    }
    pthread_join(group->thread, NULL);
    group->is_busy = false;
    chunk_builder_clear(&group->records);
    if (!group->ok) {
        *error = group->error;
        return false;
    }
    if (!take_types(file, &group->batch, error) || !write_start(file, error)) {
        return false;
    }
    note_place(file, group);
    return write_bytes(file, buffer_slice(&group->bytes), error);
}

/* Starts the current group unless it is empty, and frees the oldest to take its place. */
static bool advance(struct typed_file *file, struct error *error)
{
    struct group *full = &file->groups[file->current];
    file->current = (file->current + 1) % file->group_count;
    return (full->records.count == 0 || group_start(full, error)) &&
           group_write(file, &file->groups[file->current], error);
}

bool typed_file_add(struct typed_file *file, struct slice key, struct slice value,
                    struct error *error)
{
    if (key.len + value.len > MAX_RECORD_BYTES) {
        return fail(error, "the record under %s is over %zu MB, which only YDF can hold",
                    key_show(file->batcher.schema, key).text, MAX_RECORD_BYTES / MIB);
    }
    struct chunk_builder *records = &file->groups[file->current].records;
    chunk_builder_add(records, key, value);
    return (chunk_builder_size(records) < GROUP_BYTES &&
            records->count * file->width < GROUP_CELLS) ||
           advance(file, error);
}

static void encode_end(const struct typed_file *file, struct buffer *out)
{
    const void *places = file->places.data;
    if (file->format == FORMAT_PARQUET) {
        parquet_encode_footer(file->fields, file->width, file->codec, places, file->groups_written,
                              out);
        return;
    }
    buffer_append(out, ARROW_END_MARK);
    if (file->format == FORMAT_ARROW) {
        arrow_encode_footer(file->fields, file->width, places, file->groups_written, out);
    }
}

bool typed_file_finish(struct typed_file *file, struct error *error)
{
    for (size_t i = 0; i < file->group_count; i++) {
        if (!advance(file, error)) {
            return false;
        }
    }
    struct buffer bytes = {0};
    encode_end(file, &bytes);
    bool ok = write_start(file, error) && write_bytes(file, buffer_slice(&bytes), error);
    if (ok && file->schema_is_stale) {
        bytes.len = 0;
        encode_start(file, &bytes);
        ok = output_rewrite_start(file->output, buffer_slice(&bytes), error);
    }
    buffer_fini(&bytes);
    return ok;
}

void typed_file_list_bytes(const struct typed_file *file, struct buffer *names)
{
    for (size_t i = 0; i < file->width; i++) {
        if (file->fields[i].type != file->declared[i].type) {
            buffer_append_text(names, names->len > 0 ? ", " : "");
            text_escape(names, slice_of_text(file->fields[i].name), TEXT_LINE);
        }
    }
}
