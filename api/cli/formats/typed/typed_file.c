#include "api/cli/formats/typed/typed_file.h"

#include <errno.h>
#include <pthread.h>
#include <unistd.h>

#include "api/cli/formats/typed/arrow.h"
#include "api/cli/formats/typed/pairs.h"
#include "api/common/base/machine.h"
#include "api/common/base/text.h"
#include "api/common/records/decoder.h"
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
    struct row_builder rows;
    struct buffer bytes;
    struct parquet_chunk *chunks;
    struct arrow_block block;
    bool ok;
    struct error error;
};

struct typed_file {
    struct output *output;
    enum format format;
    const struct exporter *exporter;
    const struct schema *table;
    enum parquet_codec codec;
    /* The file's. A text that has turned out to be bytes is of that type, with the trait `raw`. */
    struct schema columns;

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

/* Both formats want a name in UTF-8. */
static void add_column(struct schema *columns, struct column column, bool as_bytes)
{
    struct buffer name = {0};
    if (!text_is_utf8(column.name) || slice_contains(column.name, slice_of("", 1))) {
        text_escape(&name, column.name, TEXT_EXACT);
        column.name = buffer_slice(&name);
    }
    column.trait = column.type == COLUMN_TEXT ? COLUMN_PLAIN : column.trait;
    column.type = as_bytes && column.type == COLUMN_TEXT ? COLUMN_BYTES : column.type;
    schema_add_copy(columns, &column);
    buffer_fini(&name);
}

struct typed_file *typed_file_new(struct output *output, const struct exporter *exporter,
                                  const struct schema *table, bool as_bytes,
                                  enum parquet_codec codec)
{
    struct typed_file *file = memory_new(1, sizeof *file);
    file->output = output;
    file->format = exporter->format;
    file->exporter = exporter;
    file->table = table;
    file->codec = codec;
    struct schema pair = {0};
    pairs_describe(exporter, &pair);
    const struct schema *columns = table != NULL ? table : &pair;
    for (size_t i = 0; i < columns->count; i++) {
        add_column(&file->columns, column_as_read(&columns->columns[i]), as_bytes);
    }
    size_t cores = machine_measure().cores;
    file->group_count = MIN(cores, MAX_THREADS) + 1;
    for (struct group *group = file->groups; group < file->groups + file->group_count; group++) {
        group->file = file;
        group->chunks = memory_new(file->columns.count, sizeof *group->chunks);
        chunk_builder_init(&group->records);
        row_builder_init(&group->rows, columns);
    }
    schema_fini(&pair);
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
        row_builder_fini(&group->rows);
        buffer_fini(&group->bytes);
        free(group->chunks);
    }
    schema_fini(&file->columns);
    buffer_fini(&file->places);
    free(file);
}

static bool add_rows(const struct schema *table, const struct chunk *records,
                     struct row_builder *rows, struct error *error)
{
    struct decoder decoder;
    decoder_init(&decoder, table);
    bool ok = true;
    for (size_t i = 0; ok && i < records->count; i++) {
        ok = row_builder_add_record(rows, &decoder, chunk_key(records, i), chunk_value(records, i),
                                    error) ||
             fail(error, "%s; mend that record, or give --raw", error->message);
    }
    decoder_fini(&decoder);
    return ok;
}

static void *encode_group(void *argument)
{
    struct group *group = argument;
    const struct typed_file *file = group->file;
    struct chunk records = chunk_builder_view(&group->records);
    group->bytes.len = 0;
    group->ok = file->table != NULL
                    ? add_rows(file->table, &records, &group->rows, &group->error)
                    : pairs_add(file->exporter, &records, &group->rows, &group->error);
    if (!group->ok) {
        return NULL;
    }
    struct row_batch batch = row_builder_seal(&group->rows);
    /* Row numbers pass for UTF-8 while they are small. Their type must not change as they grow. */
    if (file->table == NULL && slice_contains(batch.arrays[0].data, slice_of("", 1))) {
        group->rows.columns.columns[0].trait = COLUMN_RAW;
    }
    if (file->format == FORMAT_PARQUET) {
        group->ok =
            parquet_encode(&batch, file->codec, &group->bytes, group->chunks, &group->error);
    } else {
        arrow_encode(&batch, &group->bytes, &group->block);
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
    arrow_encode_schema(&file->columns, out);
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
static bool take_types(struct typed_file *file, const struct schema *batch, struct error *error)
{
    for (size_t i = 0; i < file->columns.count; i++) {
        struct column *column = &file->columns.columns[i];
        if (batch->columns[i].trait != COLUMN_RAW || column->type != COLUMN_TEXT) {
            continue;
        }
        column->type = COLUMN_BYTES;
        column->trait = COLUMN_RAW;
        file->schema_is_stale = file->size > 0 && file->format != FORMAT_PARQUET;
        if (file->schema_is_stale && !output_can_rewrite(file->output)) {
            return fail(error,
                        "column \"%s\" began as text, but later has bytes that are not; give "
                        "--binary, or write to an uncompressed file",
                        text_show(column->name).text);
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
    for (size_t i = 0; i < file->columns.count; i++) {
        group->chunks[i].offset += file->size;
    }
    buffer_append(&file->places,
                  slice_of(group->chunks, file->columns.count * sizeof *group->chunks));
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
    if (!take_types(file, &group->rows.columns, error) || !write_start(file, error)) {
        return false;
    }
    row_builder_clear(&group->rows);
    note_place(file, group);
    return write_bytes(file, buffer_slice(&group->bytes), error);
}

/* Starts the current group unless it is empty, and frees the oldest to take its place. */
static bool advance(struct typed_file *file, struct error *error)
{
    struct group *full = &file->groups[file->current];
    file->current = (file->current + 1) % file->group_count;
    return (full->records.count + full->rows.rows == 0 || group_start(full, error)) &&
           group_write(file, &file->groups[file->current], error);
}

bool typed_file_add(struct typed_file *file, struct slice key, struct slice value,
                    struct error *error)
{
    if (key.len + value.len > MAX_RECORD_BYTES) {
        return fail(error, "the record under %s is over %zu MB, which only YDF can hold",
                    key_show(file->table, key).text, MAX_RECORD_BYTES / MIB);
    }
    struct chunk_builder *records = &file->groups[file->current].records;
    chunk_builder_add(records, key, value);
    return (chunk_builder_size(records) < GROUP_BYTES &&
            records->count * file->columns.count < GROUP_CELLS) ||
           advance(file, error);
}

bool typed_file_add_batch(struct typed_file *file, const struct row_batch *batch,
                          struct error *error)
{
    struct row_builder *rows = &file->groups[file->current].rows;
    if (!row_builder_add_batch(rows, batch, error)) {
        return false;
    }
    size_t size = row_builder_size(rows);
    if (size > MAX_RECORD_BYTES + 2 * GROUP_BYTES) {
        return fail(error, "a record is over %zu MB, which only YDF can hold",
                    MAX_RECORD_BYTES / MIB);
    }
    return (size < GROUP_BYTES && rows->rows * file->columns.count < GROUP_CELLS) ||
           advance(file, error);
}

static void encode_end(const struct typed_file *file, struct buffer *out)
{
    const void *places = file->places.data;
    if (file->format == FORMAT_PARQUET) {
        parquet_encode_footer(&file->columns, file->codec, places, file->groups_written, out);
        return;
    }
    buffer_append(out, ARROW_END_MARK);
    if (file->format == FORMAT_ARROW) {
        arrow_encode_footer(&file->columns, places, file->groups_written, out);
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
    for (size_t i = 0; i < file->columns.count; i++) {
        const struct column *column = &file->columns.columns[i];
        if (column->type == COLUMN_BYTES && column->trait == COLUMN_RAW) {
            buffer_append_text(names, names->len > 0 ? ", " : "");
            text_escape(names, column->name, TEXT_LINE);
        }
    }
}
