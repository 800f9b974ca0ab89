#include "storage/write/refit.h"

#include <inttypes.h>

#include "storage/read/cursor.h"
#include "storage/tables/open_table.h"
#include "storage/write/batch.h"
#include "storage/write/columns.h"
#include "storage/write/fit.h"
#include "storage/write/marker.h"

/* Widens the columns for every record that they can hold. JSON with too many members lists none. */
static bool widen_for_all(struct table *table, struct schema *columns, bool checks_keys,
                          bool *all_fit, struct error *error)
{
    struct selection every = {.limit = CURSOR_NO_LIMIT, .stop = table_interrupted(table)};
    struct cursor *cursor = cursor_new(table, NULL, &range_all, &every);
    struct fit fit;
    fit_init(&fit, (struct fit_rules){columns, checks_keys ? KEY_AS_ANY : 0, .may_lose_key = true,
                                      .may_retype = true});
    *all_fit = true;
    bool ok = true;
    while (ok && !cursor_done(cursor)) {
        struct chunk chunk;
        ok = cursor_read(cursor, &chunk, error);
        for (size_t i = 0; i < chunk.count; i++) {
            struct error cause;
            if (!fit_check(&fit, chunk_key(&chunk, i), chunk_value(&chunk, i), &cause)) {
                *all_fit &= cause.kind == ERROR_OVER_LIMIT &&
                            fit_widen(&fit, &(struct schema){.layout = SCHEMA_JSON}, &cause);
            }
        }
    }
    if (fit_has_widened(&fit)) {
        schema_fini(columns);
        schema_copy(columns, fit.columns);
    }
    fit_fini(&fit);
    cursor_free(cursor);
    return ok;
}

static bool save(struct table *table, const struct marker *marker, struct error *error)
{
    struct batch batch;
    batch_init(&batch, table);
    batch.keeps_time = true;
    marker_add(marker, &batch);
    bool ok = batch_apply(&batch, true, error);
    batch_fini(&batch);
    return ok;
}

/* If the table is damaged or the disk is full, the next opening tries again. */
void refit_earlier_format(struct table *table)
{
    struct marker marker;
    struct error ignored;
    bool all_fit;
    if (marker_read(table, NULL, &marker, &ignored) && marker.is_unchecked &&
        widen_for_all(table, &marker.columns, false, &all_fit, &ignored)) {
        marker.is_unchecked = false;
        if (!save(table, &marker, &ignored)) {
            marker_keep_unsaved(table, &marker);
        }
    }
    schema_fini(&marker.columns);
}

bool refit_for_operator(struct table *table, enum merge_operator op, struct error *error)
{
    struct marker before;
    struct marker after = {0};
    bool ok = marker_read(table, NULL, &before, error) && marker_read_as(table, op, &after, error);
    bool changes = ok && !columns_equal(&before.columns, &after.columns);
    if (changes && before.columns.is_created) {
        ok = fail_as(error, ERROR_MISFIT,
                     "table %" PRIu32 " would lose its columns under the operator %s",
                     table_id(table), merge_name(op));
    } else if (changes && after.columns.layout != SCHEMA_NONE) {
        bool all_fit;
        ok = widen_for_all(table, &after.columns, true, &all_fit, error);
        if (!all_fit) {
            schema_fini(&after.columns);
        }
        after.is_unchecked = false;
        ok = ok && ((all_fit && !schema_stores_text(&after.columns)) || save(table, &after, error));
    }
    schema_fini(&after.columns);
    schema_fini(&before.columns);
    return ok;
}
