#include "storage/write/marker.h"

#include <inttypes.h>

#include "api/common/base/files.h"
#include "api/common/base/locks.h"
#include "storage/read/get.h"
#include "storage/sync/health.h"
#include "storage/tables/open_table.h"

enum origin {
    /* There is none, or a job of the ledger wrote it. */
    ORIGIN_OURS,
    /* It has the number of a job that has left the history, and nearly always is its marker. */
    ORIGIN_UNSURE,
    ORIGIN_FOREIGN,
};

/* The value is the APID alone, or else followed by one of these marks and the columns. */
enum mark {
    MARK_UNCHECKED,
    MARK_CHECKED,
    MARK_CREATED,
    MARKS
};

enum {
    MARK_SIZE = 16,
    COLUMNS_OFFSET = sizeof(uint64_t) + MARK_SIZE
};

static const char *const marks[MARKS] = {"\xF7yakjob\0columns", "\xF7yakjob\0checked",
                                         "\xF7yakjob\0created"};

static enum mark mark_in(struct slice value)
{
    enum mark mark = value.len >= COLUMNS_OFFSET ? MARK_UNCHECKED : MARKS;
    while (mark < MARKS && memcmp(value.data + sizeof(uint64_t), marks[mark], MARK_SIZE) != 0) {
        mark++;
    }
    return mark;
}

static bool has_columns(struct slice value)
{
    return mark_in(value) != MARKS;
}

static uint64_t apid_in(struct slice value)
{
    return value.len == sizeof(uint64_t) || has_columns(value) ? load_u64(value.data) : 0;
}

void marker_fit_operator(struct schema *columns, enum merge_operator op)
{
    if (op == MERGE_REPLACE || (op == MERGE_ROW && columns->layout == SCHEMA_ROWS)) {
        return;
    }
    if (op == MERGE_ROW || columns->layout != SCHEMA_PLAIN) {
        bool is_numbered =
            op != MERGE_ROW && schema_numbers_rows(columns) && !schema_is_blank(columns);
        schema_fini(columns);
        columns->is_numbered = is_numbered;
    }
    enum column_type number = op == MERGE_INT64ADD ? COLUMN_I64 : COLUMN_F64;
    for (size_t i = 0; i < columns->count; i++) {
        if (!column_is_key(&columns->columns[i])) {
            columns->columns[i].type = merge_is_numeric(op) ? number : COLUMN_TEXT;
        }
    }
}

static bool read_stored(struct table *table, const struct snapshot *snapshot, struct marker *marker,
                        struct error *error)
{
    struct buffer stored = {0};
    bool found;
    bool ok = table_get(table, snapshot, slice_of_text(""), &stored, &found, error);
    struct slice value = buffer_slice(&stored);
    if (mark_in(value) == MARK_UNCHECKED && table_write_state(table)->unsaved_marker.len > 0) {
        value = buffer_slice(&table_write_state(table)->unsaved_marker);
    }
    *marker = (struct marker){.apid = apid_in(value)};
    if (ok && has_columns(value) &&
        !schema_parse(&marker->columns, slice_after(value, COLUMNS_OFFSET), error)) {
        ok = fail_as(error, ERROR_STORAGE, "the columns of table %" PRIu32 " are damaged: %s",
                     table_id(table), error->message);
    }
    marker->columns.is_created = mark_in(value) == MARK_CREATED;
    marker->is_unchecked = mark_in(value) == MARK_UNCHECKED;
    buffer_fini(&stored);
    return ok;
}

/* The operator may have changed since the marker was written. */
static bool fit_read(struct marker *marker, enum merge_operator op, bool ok)
{
    marker_fit_operator(&marker->columns, op);
    marker->is_unchecked &= schema_stores_text(&marker->columns);
    return ok;
}

bool marker_read(struct table *table, const struct snapshot *snapshot, struct marker *marker,
                 struct error *error)
{
    return fit_read(marker, table_settings(table).op, read_stored(table, snapshot, marker, error));
}

bool marker_read_as(struct table *table, enum merge_operator op, struct marker *marker,
                    struct error *error)
{
    return fit_read(marker, op, read_stored(table, NULL, marker, error));
}

/* Eight zeros alone would pass for a record of YakDB's. */
void marker_encode(const struct marker *marker, struct buffer *value)
{
    buffer_append(value, slice_of(&marker->apid, sizeof marker->apid));
    if (!schema_is_blank(&marker->columns) || marker->apid == 0) {
        enum mark mark = marker->columns.is_created ? MARK_CREATED : MARK_CHECKED;
        buffer_append(value,
                      slice_of(marks[marker->is_unchecked ? MARK_UNCHECKED : mark], MARK_SIZE));
        schema_print(&marker->columns, value);
    }
}

void marker_add(const struct marker *marker, struct batch *batch)
{
    struct buffer value = {0};
    marker_encode(marker, &value);
    batch_add(batch, (struct change){CHANGE_SET, slice_of_text(""), buffer_slice(&value)});
    buffer_fini(&value);
}

void marker_keep_unsaved(struct table *table, const struct marker *marker)
{
    marker_encode(marker, &table_write_state(table)->unsaved_marker);
}

static bool examine(struct table *table, struct ledger *ledger, struct buffer *value,
                    enum origin *origin, struct error *error)
{
    bool found = false;
    struct job_record job = {0};
    uint64_t last_apid = 0;
    bool ok = table_get(table, NULL, slice_of_text(""), value, &found, error);
    uint64_t apid = apid_in(buffer_slice(value));
    ok = ok && (apid == 0 || ledger_get(ledger, apid, &job, error)) &&
         (apid == 0 || job.apid != 0 || ledger_last_apid(ledger, &last_apid, error));
    if (!found || has_columns(buffer_slice(value)) ||
        (job.apid != 0 && job.output_table == table_id(table))) {
        *origin = ORIGIN_OURS;
    } else {
        *origin = apid != 0 && apid <= last_apid ? ORIGIN_UNSURE : ORIGIN_FOREIGN;
    }
    job_record_fini(&job);
    return ok;
}

bool marker_find_foreign_record(struct table *table, struct ledger *ledger, bool *found,
                                struct error *error)
{
    struct buffer value = {0};
    enum origin origin;
    bool ok = examine(table, ledger, &value, &origin, error);
    *found = origin != ORIGIN_OURS;
    buffer_fini(&value);
    return ok;
}

/* An earlier file is never overwritten. Markers of forgotten jobs get one file at most. */
static bool save(const struct table *table, struct slice value, enum origin origin, char **path,
                 struct error *error)
{
    *path = memory_format("%s" EMPTY_KEY_ENDING, table_folder(table));
    bool taken;
    for (int number = 2; files_exists(*path, &taken, error); number++) {
        if (!taken) {
            return files_replace(*path, value, error);
        }
        if (origin == ORIGIN_UNSURE) {
            return true;
        }
        free(*path);
        *path = memory_format("%s.%d" EMPTY_KEY_ENDING, table_folder(table), number);
    }
    return false;
}

static bool delete_record(struct table *table, struct error *error)
{
    struct batch batch;
    batch_init(&batch, table);
    batch_add(&batch, (struct change){.kind = CHANGE_DELETE, .key = slice_of_text("")});
    bool ok = batch_apply(&batch, true, error);
    batch_fini(&batch);
    return ok;
}

bool marker_set_aside(struct table *table, struct ledger *ledger, struct error *error)
{
    assert(mutex_is_mine(&table_write_state(table)->commit_turn));
    char *path = NULL;
    struct buffer value = {0};
    enum origin origin;
    bool ok = examine(table, ledger, &value, &origin, error) &&
              (origin == ORIGIN_OURS || (save(table, buffer_slice(&value), origin, &path, error) &&
                                         delete_record(table, error)));
    if (ok && origin == ORIGIN_FOREIGN) {
        health_warn("table %" PRIu32 " had a record under the empty key, which jobs need; its "
                    "value is now in %s",
                    table_id(table), path);
    }
    free(path);
    buffer_fini(&value);
    return ok;
}
