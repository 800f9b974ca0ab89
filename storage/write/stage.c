/*
 * A part stays in memory while it is small. If all do, the commit is one synced write batch, which
 * spares the table the flush and the write pause of an ingestion; otherwise SST files are ingested.
 */
#include "storage/write/stage.h"

#include <unistd.h>

#include "api/common/base/fault.h"
#include "api/common/base/locks.h"
#include "storage/read/cursor.h"
#include "storage/rocks/rocks_extras.h"
#include "storage/rocks/value_sizes.h"
#include "storage/tables/moment.h"
#include "storage/tables/next_settings.h"
#include "storage/tables/open_table.h"
#include "storage/write/batch.h"
#include "storage/write/guard.h"
#include "storage/write/stage_private.h"
#include "storage/write/value_limit.h"

#define SMALL_OUTPUT_BYTES MIB
#define MAX_FILE_BYTES (1024 * MIB)
#define COMPACTION_POLL_US 10000

struct stage *stage_new(struct table *table, enum merge_operator op, size_t parts)
{
    struct stage *stage = memory_new(1, sizeof *stage);
    stage->table = table;
    stage->format.settings = table_settings(table);
    stage->format.settings.op = op;
    stage->format.options =
        rocks_options_new(&stage->format.settings, table_commons(table)->block_cache);
    stage->format.table = table_id(table);
    stage->parts = memory_new(parts, sizeof *stage->parts);
    stage->part_count = parts;
    for (size_t i = 0; i < parts; i++) {
        chunk_builder_init(&stage->parts[i].held);
    }
    return stage;
}

size_t stage_add_part(struct stage *stage)
{
    stage->parts = memory_resize(stage->parts, (stage->part_count + 1) * sizeof *stage->parts);
    stage->parts[stage->part_count] = (struct part){0};
    chunk_builder_init(&stage->parts[stage->part_count].held);
    return stage->part_count++;
}

static void part_fini(struct part *part)
{
    file_writer_abandon(&part->writer);
    for (size_t i = 0; i < part->files.count; i++) {
        unlink(part->files.items[i].data);
    }
    slice_list_fini(&part->files);
    range_set_fini(&part->deleted);
    chunk_builder_fini(&part->held);
}

void stage_free(struct stage *stage)
{
    if (stage == NULL) {
        return;
    }
    part_fini(&stage->head);
    for (size_t i = 0; i < stage->part_count; i++) {
        part_fini(&stage->parts[i]);
    }
    free(stage->parts);
    range_fini(&stage->cleared);
    rocksdb_options_destroy(stage->format.options);
    free(stage);
}

static bool open_file(struct stage *stage, struct part *part, struct error *error)
{
    if (file_writer_is_open(&part->writer)) {
        return true;
    }
    char *path = table_scratch_path(stage->table, "", ".sst");
    slice_list_add(&part->files, slice_of_text(path));
    part->written = 0;
    bool ok = file_writer_open(&part->writer, &stage->format, path, part == &stage->head, error);
    fault_point("stage-file-opened");
    free(path);
    return ok;
}

static bool close_file(struct part *part, struct error *error)
{
    if (!file_writer_is_open(&part->writer)) {
        return true;
    }
    bool ok = file_writer_finish(&part->writer, error);
    fault_point("stage-file-finished");
    return ok;
}

static bool write_change(struct stage *stage, struct part *part, struct change change,
                         struct error *error)
{
    if (!open_file(stage, part, error) || !file_writer_add(&part->writer, change, error)) {
        return false;
    }
    part->written += change.key.len + change.value.len;
    return part->written < MAX_FILE_BYTES || close_file(part, error);
}

static bool write_held(struct stage *stage, struct part *part, struct error *error)
{
    struct chunk held = chunk_builder_view(&part->held);
    for (size_t i = 0; i < held.count; i++) {
        if (!write_change(stage, part, change_at(&held, i), error)) {
            return false;
        }
    }
    chunk_builder_fini(&part->held);
    chunk_builder_init(&part->held);
    return true;
}

bool stage_add(struct stage *stage, size_t index, struct change change, struct error *error)
{
    struct part *part = &stage->parts[index];
    const struct stage_owner *owner = &stage->owner;
    if (owner->check_kept != NULL && !owner->check_kept(owner->context, change, error)) {
        return false;
    }
    if (change.value.len > part->largest_value) {
        part->largest_value = change.value.len;
        if (!value_limit_check(stage->table, change.key, change.value.len, error)) {
            return false;
        }
    }
    if (part->files.count > 0) {
        return write_change(stage, part, change, error);
    }
    change_append(&part->held, change);
    return chunk_builder_size(&part->held) <= SMALL_OUTPUT_BYTES / stage->part_count ||
           write_held(stage, part, error);
}

bool stage_finish_part(struct stage *stage, size_t index, struct error *error)
{
    return close_file(&stage->parts[index], error);
}

static struct change change_of_marker(struct slice marker)
{
    return (struct change){CHANGE_SET, slice_of_text(""), marker};
}

void stage_clear(struct stage *stage, const struct range *range, uint64_t limit)
{
    stage->clears = true;
    range_fini(&stage->cleared);
    range_init_copy(&stage->cleared, range);
    stage->clear_limit = limit;
}

void stage_guard(struct stage *stage, struct guard *guard)
{
    stage->guard = guard;
}

void stage_own(struct stage *stage, struct stage_owner owner)
{
    stage->owner = owner;
}

/* If it is no longer what it was, a head that has it already is written again. */
static bool ask_for_marker(struct stage *stage, struct buffer *marker, struct error *error)
{
    struct buffer value = {0};
    const struct stage_owner *owner = &stage->owner;
    bool ok = owner->write_marker == NULL || owner->write_marker(owner->context, &value, error);
    if (!slice_equal(buffer_slice(&value), buffer_slice(marker))) {
        part_fini(&stage->head);
        stage->head = (struct part){0};
    }
    buffer_fini(marker);
    *marker = value;
    return ok;
}

static bool commit_batch(struct stage *stage, struct batch *batch, struct slice marker,
                         struct error *error)
{
    if (stage->clears && !batch_delete_range(batch, &stage->cleared, error)) {
        return false;
    }
    for (size_t p = 0; p < stage->part_count; p++) {
        struct chunk held = chunk_builder_view(&stage->parts[p].held);
        for (size_t i = 0; i < held.count; i++) {
            batch_add(batch, change_at(&held, i));
        }
    }
    if (marker.len > 0) {
        batch_add(batch, change_of_marker(marker));
    }
    fault_point("commit-batch-ready");
    return batch_apply(batch, true, error);
}

static bool write_tombstone(struct stage *stage, struct error *error)
{
    assert(table_holds_writes(stage->table));
    const struct range *clear = &stage->cleared;
    watch_note_range(stage->table, clear);
    struct buffer end = {0};
    bool ok = cursor_edge_key(stage->table, NULL, clear, true, &end, error);
    if (ok && end.len > 0) {
        buffer_append_byte(&end, '\0');
        ok = open_file(stage, &stage->head, error) &&
             file_writer_delete_range(&stage->head.writer, buffer_slice(&clear->lower),
                                      buffer_slice(&end), error);
    }
    buffer_fini(&end);
    return ok;
}

static bool check_growth(struct stage *stage, const char *const *paths, size_t count,
                         struct error *error)
{
    size_t growth = 0;
    for (size_t p = 0; p < stage->part_count; p++) {
        growth = MAX(growth, stage->parts[p].largest_value + VALUE_SIZES_OVERHEAD);
    }
    return value_limit_take(stage->table, growth) ||
           value_limit_admit_files(stage->table, stage->format.options, paths, count, growth,
                                   stage->clears ? &stage->cleared : NULL, error);
}

/* Where files overlap, RocksDB counts the later ones as newer. So the head's deletion goes first.
 */
static bool ingest(struct stage *stage, struct error *error)
{
    assert(table_holds_writes(stage->table));
    const char **paths = NULL;
    size_t count = 0;
    size_t capacity = 0;
    for (size_t p = 0; p <= stage->part_count; p++) {
        const struct slice_list *files = p == 0 ? &stage->head.files : &stage->parts[p - 1].files;
        paths = (const char **)memory_reserve((void *)paths, &capacity, count + files->count,
                                              sizeof *paths);
        for (size_t i = 0; i < files->count; i++) {
            paths[count++] = files->items[i].data;
            if (p > 0) {
                watch_note_file(stage->table, files->items[i].data);
            }
        }
    }
    fault_point("commit-files-ready");
    bool ok = check_growth(stage, paths, count, error);
    table_begin_change(stage->table);
    ok = ok && database_ingest(table_locked_database(stage->table), paths, count, error);
    table_end_change(stage->table);
    free((void *)paths);
    if (ok) {
        table_note_change(stage->table);
    }
    return ok;
}

static bool has_files(const struct stage *stage)
{
    bool found = false;
    for (size_t p = 0; p < stage->part_count; p++) {
        found |= stage->parts[p].files.count > 0;
    }
    return found;
}

static bool write_all_held(struct stage *stage, struct error *error)
{
    for (size_t p = 0; p < stage->part_count; p++) {
        if (!write_held(stage, &stage->parts[p], error) || !stage_finish_part(stage, p, error)) {
            return false;
        }
    }
    return true;
}

/* If the stage clears, writes must be held, since its deletion ends at the range's last key. */
static bool write_head(struct stage *stage, struct slice marker, struct error *error)
{
    return (marker.len == 0 ||
            write_change(stage, &stage->head, change_of_marker(marker), error)) &&
           (!stage->clears || write_tombstone(stage, error)) && close_file(&stage->head, error);
}

/* Before 7.10, RocksDB can misorder level 0 when an ingestion passes a memtable. */
static bool commit_files(struct stage *stage, struct batch *batch, struct slice marker,
                         struct error *error)
{
    struct table *table = stage->table;
    return write_all_held(stage, error) && batch_create_table(batch, error) &&
           table_recover(table, error) &&
           database_flush(table_locked_database(table), true, error) &&
           (stage->head.files.count > 0 || write_head(stage, marker, error)) &&
           ingest(stage, error);
}

/* RocksDB would make all writes of the table wait for what commits have piled up in level 0. */
static void await_compactions(struct table *table)
{
    struct database *database = table_database(table);
    while (!*table_interrupted(table) && !database_has_failed(database) &&
           rocks_is_behind(database->db)) {
        usleep(COMPACTION_POLL_US);
    }
    database_release(database);
}

/* Does all that it can before writes are held, so that they wait only a moment. */
static bool get_ready(struct stage *stage, struct batch *batch, struct guard_pass *pass,
                      struct slice marker, struct error *error)
{
    /* Which records are the first of the cleared range is only certain once writes are held. */
    bool can_catch_up = !stage->clears || stage->clear_limit == CURSOR_NO_LIMIT;
    if (can_catch_up && !guard_catch_up(pass, error)) {
        return false;
    }
    if (!has_files(stage)) {
        return true;
    }
    guard_forget_parts(pass);
    if (!write_all_held(stage, error) || (!stage->clears && !write_head(stage, marker, error)) ||
        !batch_create_table(batch, error)) {
        return false;
    }
    await_compactions(stage->table);
    if (!table_flush(stage->table, error)) {
        return false;
    }
    fault_point("commit-flushed");
    return !can_catch_up || guard_catch_up(pass, error);
}

static bool hold_writes(struct stage *stage, struct batch *batch, struct guard_pass *pass,
                        struct error *error)
{
    if (stage->guard == NULL && !stage->clears && !has_files(stage)) {
        return true;
    }
    batch_hold_writes(batch);
    return (!stage->clears || cursor_limit_range(stage->table, NULL, &stage->cleared,
                                                 stage->clear_limit, NULL, error)) &&
           guard_check(pass, error);
}

bool stage_commit(struct stage *stage, struct error *error)
{
    struct buffer value = {0};
    struct batch batch;
    batch_init(&batch, stage->table);
    if (!stage->changes_operator) {
        batch.settings.op = stage->format.settings.op;
    }
    struct guard_pass *pass = guard_pass_new(stage);
    bool ok = next_settings_settle(stage->table, error) && ask_for_marker(stage, &value, error) &&
              get_ready(stage, &batch, pass, buffer_slice(&value), error);
    table_keys_begin_change(stage->table);
    ok = ok && hold_writes(stage, &batch, pass, error) && ask_for_marker(stage, &value, error);
    guard_pass_free(pass);
    ok = ok && (has_files(stage) ? commit_files : commit_batch)(stage, &batch, buffer_slice(&value),
                                                                error);
    fault_point("commit-applied");
    batch_fini(&batch);
    table_keys_end_change(stage->table);
    buffer_fini(&value);
    return ok;
}

bool stage_commit_operator(struct stage *stage, uint64_t apid, struct error *error)
{
    stage->changes_operator = true;
    struct table *table = stage->table;
    return next_settings_save(table, &stage->format.settings, apid, error) &&
           next_settings_conclude(table, stage_commit(stage, error));
}

bool stage_catch_up(struct stage *stage, struct error *error)
{
    struct guard_pass *pass = guard_pass_new(stage);
    bool ok = guard_catch_up(pass, error);
    guard_pass_free(pass);
    return ok;
}

bool stage_check(struct stage *stage, struct error *error)
{
    struct guard_pass *pass = guard_pass_new(stage);
    struct buffer marker = {0};
    bool ok = ask_for_marker(stage, &marker, error) && guard_check(pass, error);
    buffer_fini(&marker);
    guard_pass_free(pass);
    return ok;
}
