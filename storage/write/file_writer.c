#include "storage/write/file_writer.h"

#include <inttypes.h>

#include "storage/sst/writer.h"

static bool check_theirs(const struct file_writer *writer, char *problem, struct error *error)
{
    return rocks_check(problem, "write output for", writer->format->table, error);
}

static bool check_ours(const struct file_writer *writer, bool ok, struct error *error)
{
    return ok || fail_as(error, ERROR_STORAGE, "cannot write output for table %" PRIu32 ": %s",
                         writer->format->table, error->message);
}

/* The files of a table that appends need the property of value_sizes.h. */
static bool is_plain(const struct settings *settings)
{
    return settings->compression == COMPRESSION_LZ4 && settings->bloom_bits == 0 &&
           !merge_appends(settings->op);
}

bool file_writer_open(struct file_writer *writer, const struct file_format *format,
                      const char *path, bool for_deletions, struct error *error)
{
    const struct settings *settings = &format->settings;
    *writer = (struct file_writer){.format = format};
    if (is_plain(settings) && !for_deletions) {
        writer->ours = sst_writer_new(path, settings->block_size, merge_name(settings->op), error);
        return check_ours(writer, writer->ours != NULL, error);
    }
    rocksdb_envoptions_t *environment = rocksdb_envoptions_create();
    writer->theirs = rocksdb_sstfilewriter_create(environment, format->options);
    rocksdb_envoptions_destroy(environment);
    char *problem = NULL;
    rocksdb_sstfilewriter_open(writer->theirs, path, &problem);
    return check_theirs(writer, problem, error);
}

bool file_writer_add(struct file_writer *writer, struct change change, struct error *error)
{
    static const enum sst_type types[] = {
        [CHANGE_EMIT] = SST_OPERAND, [CHANGE_DELETE] = SST_DELETE, [CHANGE_SET] = SST_VALUE};
    struct slice key = change.key;
    struct slice value = change.kind == CHANGE_DELETE ? slice_of(NULL, 0) : change.value;
    if (writer->ours != NULL) {
        return check_ours(
            writer, sst_writer_add(writer->ours, key, types[change.kind], value, error), error);
    }
    char *problem = NULL;
    if (change.kind == CHANGE_DELETE) {
        rocksdb_sstfilewriter_delete(writer->theirs, key.data, key.len, &problem);
    } else {
        (change.kind == CHANGE_SET ? rocksdb_sstfilewriter_put : rocksdb_sstfilewriter_merge)(
            writer->theirs, key.data, key.len, value.data, value.len, &problem);
    }
    return check_theirs(writer, problem, error);
}

bool file_writer_delete_range(struct file_writer *writer, struct slice start, struct slice end,
                              struct error *error)
{
    char *problem = NULL;
    rocksdb_sstfilewriter_delete_range(writer->theirs, start.data, start.len, end.data, end.len,
                                       &problem);
    return check_theirs(writer, problem, error);
}

bool file_writer_finish(struct file_writer *writer, struct error *error)
{
    char *problem = NULL;
    if (writer->theirs != NULL) {
        rocksdb_sstfilewriter_finish(writer->theirs, &problem);
    }
    bool ok = writer->ours != NULL
                  ? check_ours(writer, sst_writer_finish(writer->ours, error), error)
                  : check_theirs(writer, problem, error);
    file_writer_abandon(writer);
    return ok;
}

void file_writer_abandon(struct file_writer *writer)
{
    if (writer->theirs != NULL) {
        rocksdb_sstfilewriter_destroy(writer->theirs);
    }
    sst_writer_free(writer->ours);
    *writer = (struct file_writer){0};
}
