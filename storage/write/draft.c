/*
 * A part stays in memory while it is small. If all do, the commit is one synced write batch, which
 * spares the table the flush and the write pause of an ingestion; otherwise SST files are ingested.
 */
#include "storage/write/draft.h"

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
#include "storage/write/draft_private.h"
#include "storage/write/guard.h"
#include "storage/write/value_limit.h"

#define SMALL_OUTPUT_BYTES MIB
#define MAX_FILE_BYTES (1024 * MIB)
#define COMPACTION_POLL_US 10000
/* A memtable takes this many in about the time of an ingestion that has nothing to flush. */
#define FEW_RECORDS 2048

struct draft *draft_new(struct table *table, enum merge_operator op, size_t parts)
{
    struct draft *draft = memory_new(1, sizeof *draft);
    draft->table = table;
    draft->format.settings = table_settings(table);
    draft->format.settings.op = op;
    draft->format.options =
        rocks_options_new(&draft->format.settings, table_commons(table)->block_cache);
    draft->format.table = table_id(table);
    draft->parts = memory_new(parts, sizeof *draft->parts);
    draft->part_count = parts;
    for (size_t i = 0; i < parts; i++) {
        chunk_builder_init(&draft->parts[i].held);
    }
    return draft;
}

size_t draft_add_part(struct draft *draft)
{
    draft->parts = memory_resize(draft->parts, (draft->part_count + 1) * sizeof *draft->parts);
    draft->parts[draft->part_count] = (struct part){0};
    chunk_builder_init(&draft->parts[draft->part_count].held);
    return draft->part_count++;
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

void draft_free(struct draft *draft)
{
    if (draft == NULL) {
        return;
    }
    part_fini(&draft->head);
    for (size_t i = 0; i < draft->part_count; i++) {
        part_fini(&draft->parts[i]);
    }
    free(draft->parts);
    range_fini(&draft->cleared);
    rocksdb_options_destroy(draft->format.options);
    free(draft);
}

static bool open_file(struct draft *draft, struct part *part, struct error *error)
{
    if (file_writer_is_open(&part->writer)) {
        return true;
    }
    char *path = table_scratch_path(draft->table, "", ".sst");
    slice_list_add(&part->files, slice_of_text(path));
    part->written = 0;
    bool ok = file_writer_open(&part->writer, &draft->format, path, part == &draft->head, error);
    fault_point("draft-file-opened");
    free(path);
    return ok;
}

static bool close_file(struct part *part, struct error *error)
{
    if (!file_writer_is_open(&part->writer)) {
        return true;
    }
    bool ok = file_writer_finish(&part->writer, error);
    fault_point("draft-file-finished");
    return ok;
}

static bool write_change(struct draft *draft, struct part *part, struct change change,
                         struct error *error)
{
    if (!open_file(draft, part, error) || !file_writer_add(&part->writer, change, error)) {
        return false;
    }
    part->written += change.key.len + change.value.len;
    return part->written < MAX_FILE_BYTES || close_file(part, error);
}

static bool write_held(struct draft *draft, struct part *part, struct error *error)
{
    struct chunk held = chunk_builder_view(&part->held);
    for (size_t i = 0; i < held.count; i++) {
        if (!write_change(draft, part, change_at(&held, i), error)) {
            return false;
        }
    }
    chunk_builder_fini(&part->held);
    chunk_builder_init(&part->held);
    return true;
}

/* A table that is cleared or new has no writers that a batch would spare a flush. */
static bool is_small(const struct draft *draft, const struct part *part)
{
    return chunk_builder_size(&part->held) <= SMALL_OUTPUT_BYTES / draft->part_count &&
           (part->held.count <= FEW_RECORDS || (!draft->clears && table_exists(draft->table)));
}

bool draft_add(struct draft *draft, size_t index, struct change change, struct error *error)
{
    struct part *part = &draft->parts[index];
    const struct draft_owner *owner = &draft->owner;
    if (owner->check_kept != NULL && !owner->check_kept(owner->context, change, error)) {
        return false;
    }
    if (change.value.len > part->largest_value) {
        part->largest_value = change.value.len;
        if (!value_limit_check(draft->table, change.key, change.value.len, error)) {
            return false;
        }
    }
    if (part->files.count > 0) {
        return write_change(draft, part, change, error);
    }
    change_append(&part->held, change);
    return is_small(draft, part) || write_held(draft, part, error);
}

bool draft_finish_part(struct draft *draft, size_t index, struct error *error)
{
    return close_file(&draft->parts[index], error);
}

static struct change change_of_marker(struct slice marker)
{
    return (struct change){CHANGE_SET, slice_of_text(""), marker};
}

void draft_clear(struct draft *draft, const struct range *range, uint64_t limit)
{
    draft->clears = true;
    range_fini(&draft->cleared);
    range_init_copy(&draft->cleared, range);
    draft->clear_limit = limit;
}

void draft_guard(struct draft *draft, struct guard *guard)
{
    draft->guard = guard;
}

void draft_own(struct draft *draft, struct draft_owner owner)
{
    draft->owner = owner;
}

/* If it is no longer what it was, a head that has it already is written again. */
static bool ask_for_marker(struct draft *draft, struct buffer *marker, struct error *error)
{
    struct buffer value = {0};
    const struct draft_owner *owner = &draft->owner;
    bool ok = owner->write_marker == NULL || owner->write_marker(owner->context, &value, error);
    if (!slice_equal(buffer_slice(&value), buffer_slice(marker))) {
        part_fini(&draft->head);
        draft->head = (struct part){0};
    }
    buffer_fini(marker);
    *marker = value;
    return ok;
}

static bool commit_batch(struct draft *draft, struct batch *batch, struct slice marker,
                         struct error *error)
{
    if (draft->clears && !batch_delete_range(batch, &draft->cleared, error)) {
        return false;
    }
    for (size_t p = 0; p < draft->part_count; p++) {
        struct chunk held = chunk_builder_view(&draft->parts[p].held);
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

static bool write_tombstone(struct draft *draft, struct error *error)
{
    assert(table_holds_writes(draft->table));
    const struct range *clear = &draft->cleared;
    watch_note_range(draft->table, clear);
    struct buffer end = {0};
    bool ok = cursor_edge_key(draft->table, NULL, clear, true, &end, error);
    if (ok && end.len > 0) {
        buffer_append_byte(&end, '\0');
        ok = open_file(draft, &draft->head, error) &&
             file_writer_delete_range(&draft->head.writer, buffer_slice(&clear->lower),
                                      buffer_slice(&end), error);
    }
    buffer_fini(&end);
    return ok;
}

static bool check_growth(struct draft *draft, const char *const *paths, size_t count,
                         struct error *error)
{
    size_t growth = 0;
    for (size_t p = 0; p < draft->part_count; p++) {
        growth = MAX(growth, draft->parts[p].largest_value + VALUE_SIZES_OVERHEAD);
    }
    return value_limit_take(draft->table, growth) ||
           value_limit_admit_files(draft->table, draft->format.options, paths, count, growth,
                                   draft->clears ? &draft->cleared : NULL, error);
}

/* Where files overlap, RocksDB counts the later ones as newer. So the head's deletion goes first.
 */
static bool ingest(struct draft *draft, struct error *error)
{
    assert(table_holds_writes(draft->table));
    const char **paths = NULL;
    size_t count = 0;
    size_t capacity = 0;
    for (size_t p = 0; p <= draft->part_count; p++) {
        const struct slice_list *files = p == 0 ? &draft->head.files : &draft->parts[p - 1].files;
        paths = (const char **)memory_reserve((void *)paths, &capacity, count + files->count,
                                              sizeof *paths);
        for (size_t i = 0; i < files->count; i++) {
            paths[count++] = files->items[i].data;
            if (p > 0) {
                watch_note_file(draft->table, files->items[i].data);
            }
        }
    }
    fault_point("commit-files-ready");
    bool ok = check_growth(draft, paths, count, error);
    table_begin_change(draft->table);
    ok = ok && database_ingest(table_locked_database(draft->table), paths, count, error);
    table_end_change(draft->table);
    free((void *)paths);
    if (ok) {
        table_note_change(draft->table);
    }
    return ok;
}

static bool has_files(const struct draft *draft)
{
    bool found = false;
    for (size_t p = 0; p < draft->part_count; p++) {
        found |= draft->parts[p].files.count > 0;
    }
    return found;
}

static bool write_all_held(struct draft *draft, struct error *error)
{
    for (size_t p = 0; p < draft->part_count; p++) {
        if (!write_held(draft, &draft->parts[p], error) || !draft_finish_part(draft, p, error)) {
            return false;
        }
    }
    return true;
}

/* If the draft clears, writes must be held, since its deletion ends at the range's last key. */
static bool write_head(struct draft *draft, struct slice marker, struct error *error)
{
    return (marker.len == 0 ||
            write_change(draft, &draft->head, change_of_marker(marker), error)) &&
           (!draft->clears || write_tombstone(draft, error)) && close_file(&draft->head, error);
}

/* Before 7.10, RocksDB can misorder level 0 when an ingestion passes a memtable. */
static bool commit_files(struct draft *draft, struct batch *batch, struct slice marker,
                         struct error *error)
{
    struct table *table = draft->table;
    return write_all_held(draft, error) && batch_create_table(batch, error) &&
           table_recover(table, error) &&
           database_flush(table_locked_database(table), true, error) &&
           (draft->head.files.count > 0 || write_head(draft, marker, error)) &&
           ingest(draft, error);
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
static bool get_ready(struct draft *draft, struct batch *batch, struct guard_pass *pass,
                      struct slice marker, struct error *error)
{
    /* Which records are the first of the cleared range is only certain once writes are held. */
    bool can_catch_up = !draft->clears || draft->clear_limit == CURSOR_NO_LIMIT;
    if (can_catch_up && !guard_catch_up(pass, error)) {
        return false;
    }
    if (!has_files(draft)) {
        return true;
    }
    guard_forget_parts(pass);
    if (!write_all_held(draft, error) || (!draft->clears && !write_head(draft, marker, error)) ||
        !batch_create_table(batch, error)) {
        return false;
    }
    await_compactions(draft->table);
    if (!table_flush(draft->table, error)) {
        return false;
    }
    fault_point("commit-flushed");
    return !can_catch_up || guard_catch_up(pass, error);
}

static bool hold_writes(struct draft *draft, struct batch *batch, struct guard_pass *pass,
                        struct error *error)
{
    if (draft->guard == NULL && !draft->clears && !has_files(draft)) {
        return true;
    }
    batch_hold_writes(batch);
    return (!draft->clears || cursor_limit_range(draft->table, NULL, &draft->cleared,
                                                 draft->clear_limit, NULL, error)) &&
           guard_check(pass, error);
}

bool draft_commit(struct draft *draft, struct error *error)
{
    struct buffer value = {0};
    struct batch batch;
    batch_init(&batch, draft->table);
    if (!draft->changes_operator) {
        batch.settings.op = draft->format.settings.op;
    }
    struct guard_pass *pass = guard_pass_new(draft);
    bool ok = next_settings_settle(draft->table, error) && ask_for_marker(draft, &value, error) &&
              get_ready(draft, &batch, pass, buffer_slice(&value), error);
    table_keys_begin_change(draft->table);
    ok = ok && hold_writes(draft, &batch, pass, error) && ask_for_marker(draft, &value, error);
    guard_pass_free(pass);
    ok = ok && (has_files(draft) ? commit_files : commit_batch)(draft, &batch, buffer_slice(&value),
                                                                error);
    fault_point("commit-applied");
    batch_fini(&batch);
    table_keys_end_change(draft->table);
    buffer_fini(&value);
    return ok;
}

void draft_expect_operator(struct draft *draft, enum merge_operator op)
{
    draft->format.settings.op = op;
}

bool draft_commit_operator(struct draft *draft, uint64_t apid, struct error *error)
{
    draft->changes_operator = true;
    struct table *table = draft->table;
    return next_settings_save(table, &draft->format.settings, apid, error) &&
           next_settings_conclude(table, draft_commit(draft, error));
}

bool draft_catch_up(struct draft *draft, struct error *error)
{
    struct guard_pass *pass = guard_pass_new(draft);
    bool ok = guard_catch_up(pass, error);
    guard_pass_free(pass);
    return ok;
}

bool draft_check(struct draft *draft, struct error *error)
{
    struct guard_pass *pass = guard_pass_new(draft);
    struct buffer marker = {0};
    bool ok = ask_for_marker(draft, &marker, error) && guard_check(pass, error);
    buffer_fini(&marker);
    guard_pass_free(pass);
    return ok;
}
