/* The commit of a bulk write: its mode, the table's new columns, and the words for a refusal. */
#include "storage/interface/bulk_private.h"

#include "api/common/records/key_show.h"
#include "storage/catalog/names.h"
#include "storage/catalog/twin_keys.h"
#include "storage/interface/schema.h"
#include "storage/read/cursor.h"
#include "storage/tables/open_table.h"

struct attempt {
    const struct commit *commit;
    struct bulk_write *bulk;
    /* The output's columns, and those that it has together with the newer writes that are kept. */
    struct schema columns;
    struct fit with_kept;
    struct guard guard;
    struct conversion conversion;
};

static struct table_label label_of(const struct bulk_write *bulk)
{
    return names_label(bulk->catalog, table_id(bulk->table));
}

/* For keys that a client chose to follow the table's last, which may have moved since. */
static bool check_append(const struct bulk_write *bulk, struct error *error)
{
    if (bulk->shape->appends_from.len == 0) {
        return true;
    }
    struct range rest;
    range_init(&rest, buffer_slice(&bulk->shape->appends_from), slice_of(NULL, 0));
    struct buffer taken = {0};
    bool ok = cursor_edge_key(bulk->table, NULL, &rest, false, &taken, error) &&
              (taken.len == 0 ||
               fail_as(error, ERROR_CONFLICT,
                       "table %s has got other records meanwhile, and these would be numbered over "
                       "them; nothing was added, so append them again",
                       label_of(bulk).text));
    buffer_fini(&taken);
    range_fini(&rest);
    return ok;
}

/* Records of the old form could pass for new ones: JSON would take a renamed member back. */
static bool check_alters(const struct attempt *attempt, const struct schema *present,
                         struct error *error)
{
    const struct bulk_write *bulk = attempt->bulk;
    const uint64_t *count = attempt->commit->alter_count;
    if (bulk->shape->alteration != NULL) {
        return columns_equal(present, bulk->shape->alteration->from) ||
               fail_as(error, ERROR_CONFLICT, "other writes kept changing its columns; try again");
    }
    return count == NULL || table_check_alters(bulk->catalog, bulk->table, *count, error);
}

/* Changes the marker's columns to those that the table is to have. */
static bool settle_columns(const struct attempt *attempt, struct marker *marker,
                           struct error *error)
{
    const struct bulk_write *bulk = attempt->bulk;
    const struct schema *added = attempt->with_kept.columns;
    struct schema *present = &marker->columns;
    if (bulk->shape->alteration != NULL) {
        schema_fini(present);
        schema_copy(present, added);
        return true;
    }
    bool starts_afresh = bulk->shape->replaces;
    if (!starts_afresh && !present->is_created &&
        !table_is_empty(bulk->table, &starts_afresh, error)) {
        return false;
    }
    if (!starts_afresh) {
        return columns_join(present, added, error) ||
               misfit_name_table(bulk->catalog, bulk->table, error);
    }
    bool stays_created = present->is_created && columns_are_alike(present, added);
    schema_fini(present);
    schema_copy(present, added);
    present->is_created |= stays_created;
    marker->is_unchecked = false;
    return true;
}

/* A request keeps the APID of the last job, and leaves the marker alone unless columns are in it.
 */
static bool write_marker(void *context, struct buffer *value, struct error *error)
{
    const struct attempt *attempt = context;
    const struct bulk_write *bulk = attempt->bulk;
    struct marker marker;
    bool ok = marker_read(bulk->table, NULL, &marker, error) &&
              check_alters(attempt, &marker.columns, error) &&
              bulk_write_check_new(bulk->catalog, bulk->table, bulk->shape, error);
    bool has_columns = !schema_is_blank(&marker.columns) || !schema_is_blank(&attempt->columns);
    ok = ok && (!has_columns || settle_columns(attempt, &marker, error));
    if (attempt->commit->apid != 0) {
        marker.apid = attempt->commit->apid;
    }
    if (attempt->commit->apid != 0 || has_columns) {
        marker_encode(&marker, value);
    }
    schema_fini(&marker.columns);
    return ok;
}

static bool only_inserts(const struct output_shape *shape)
{
    return shape->follows_rows || shape->appends_from.len > 0;
}

static void guard_alteration(struct attempt *attempt, const struct alteration *alteration)
{
    attempt->conversion =
        (struct conversion){&attempt->columns, alteration->convert, alteration->context,
                            alteration->old_keys != NULL ? alteration->old_keys->draft : NULL};
    attempt->guard = (struct guard){
        .watch = attempt->commit->watch, .keeps_newer = true, .conversion = &attempt->conversion};
    if (alteration->convert != NULL) {
        draft_guard(attempt->bulk->draft, &attempt->guard);
    }
}

/* A record that is kept must mean in the new table what it meant in the old one. */
static bool set_guard(struct attempt *attempt, struct error *error)
{
    struct bulk_write *bulk = attempt->bulk;
    const struct output_shape *shape = bulk->shape;
    if (shape->alteration != NULL) {
        guard_alteration(attempt, shape->alteration);
        return true;
    }
    struct guard *guard = &attempt->guard;
    *guard = (struct guard){
        .needs_no_records = shape->needs_no_records,
        .watch = attempt->commit->watch,
        .keeps_newer = shape->keeps_newer && !bulk_write_changes_operator(bulk),
        .operands_overwrite = shape->op == MERGE_ROW && columns_keep_last(&attempt->columns),
        .only_inserts = only_inserts(shape),
    };
    if (guard->watch != NULL || guard->needs_no_records) {
        draft_guard(bulk->draft, guard);
    }
    if (!guard->keeps_newer || !shape->replaces || attempt->columns.layout == SCHEMA_NONE) {
        return true;
    }
    struct schema present = {0};
    bool ok = table_columns(bulk->table, NULL, &present, error);
    guard->keeps_newer =
        present.layout == SCHEMA_NONE || columns_are_alike(&present, &attempt->columns);
    schema_fini(&present);
    return ok;
}

static bool check_kept(void *context, struct change kept, struct error *error)
{
    struct attempt *attempt = context;
    const struct output_shape *shape = attempt->bulk->shape;
    if (!shape->replaces || shape->alteration != NULL || kept.kind == CHANGE_DELETE ||
        fit_check(&attempt->with_kept, kept.key, kept.value, error)) {
        return true;
    }
    attempt->guard.verdict = GUARD_HAS_NEWER;
    buffer_set(&attempt->guard.key, kept.key);
    return false;
}

static const char *advise_on_newer(const struct attempt *attempt)
{
    const struct output_shape *shape = attempt->bulk->shape;
    if (only_inserts(shape)) {
        return "Load the rows again";
    }
    if (shape->keeps_newer) {
        return "It cannot be kept, since the table is to get another operator or other columns; "
               "run the job again while nobody writes there, or into another table";
    }
    return attempt->commit->apid == 0
               ? "Send the request again, or start a copy job with keep-newer"
               : "Run the job again, or use --keep-newer (keep_newer=True) to leave such keys as "
                 "they are and commit the rest";
}

static void explain_verdict(const struct attempt *attempt, struct error *error)
{
    const struct bulk_write *bulk = attempt->bulk;
    if (attempt->guard.verdict == GUARD_HAS_RECORDS) {
        bulk_write_refuse_records(bulk->catalog, bulk->table, error);
    } else if (attempt->guard.verdict == GUARD_HAS_NEWER) {
        struct schema present = {0};
        table_columns(bulk->table, NULL, &present, error);
        error_set(error, ERROR_CONFLICT,
                  "%s of table %s was written after the job's snapshot, and the job would undo "
                  "that, so nothing was changed. %s",
                  key_show(&present, buffer_slice(&attempt->guard.key)).text, label_of(bulk).text,
                  advise_on_newer(attempt));
        schema_fini(&present);
    }
}

/* RocksDB takes an operator only when it opens, so nobody else may be using the table. */
static bool commit_operator(const struct bulk_write *bulk, uint64_t apid, struct error *error)
{
    if (bulk->shape->alteration != NULL && !draft_catch_up(bulk->draft, error)) {
        return false;
    }
    struct table *reserved = names_take_table(bulk->catalog, table_id(bulk->table), apid, error);
    if (reserved == NULL) {
        return fail_more(error, "the job would change its target's operator to %s, but %s",
                         merge_name(bulk->shape->op), error->message);
    }
    bool ok = draft_commit_operator(bulk->draft, apid, error);
    table_unreserve(reserved);
    return ok;
}

static bool apply(struct attempt *attempt, struct error *error)
{
    const struct commit *commit = attempt->commit;
    struct bulk_write *bulk = attempt->bulk;
    if (!check_append(bulk, error) || !set_guard(attempt, error)) {
        return false;
    }
    draft_own(bulk->draft, (struct draft_owner){write_marker, check_kept, attempt});
    if (commit->only_checks) {
        return draft_check(bulk->draft, error);
    }
    if (bulk_write_keeps_aggregates(bulk)) {
        draft_expect_operator(bulk->draft, MERGE_ROW);
    }
    if (commit->apid != 0) {
        return bulk_write_changes_operator(bulk) ? commit_operator(bulk, commit->apid, error)
                                                 : draft_commit(bulk->draft, error);
    }
    table_take_turn(bulk->table);
    bool ok = (schema_is_blank(&attempt->columns) ||
               marker_set_aside(bulk->table, bulk->catalog->ledger, error)) &&
              draft_commit(bulk->draft, error);
    table_end_turn(bulk->table);
    return ok;
}

/* A key column that is to get its type from this load becomes text, which keeps twins apart. */
static bool check_twins(const struct bulk_write *bulk, struct schema *columns, struct error *error)
{
    const struct column *key = schema_first_key(columns);
    bool may_have_twins = bulk->shape->is_loaded && schema_stores_text(columns) && key != NULL &&
                          !column_type_is_string(key->type);
    for (size_t i = 0; i < bulk->fit_count; i++) {
        may_have_twins &= (bulk->fits[i].rules.key_forms & KEY_AS_TEXT) != 0;
    }
    if (!may_have_twins) {
        return true;
    }
    bool is_alone = bulk->shape->replaces;
    if (!is_alone && !table_is_empty(bulk->table, &is_alone, error)) {
        return false;
    }
    if (twin_keys_check(bulk->draft, key->type, !is_alone, error)) {
        return true;
    }
    const struct column *given = schema_find(&bulk->columns, key->name);
    if (error->kind != ERROR_DUPLICATE_KEY || !is_alone || given->trait != COLUMN_EMPTY) {
        return false;
    }
    column_take_type(&columns->columns[key - columns->columns],
                     &(struct column){.type = COLUMN_TEXT});
    return true;
}

bool bulk_write_apply(struct commit *commit, struct error *error)
{
    struct attempt attempt = {.commit = commit, .bulk = commit->bulk};
    bulk_write_conclude(commit->bulk, &attempt.columns);
    bool ok = check_twins(commit->bulk, &attempt.columns, error);
    fit_init(&attempt.with_kept, (struct fit_rules){&attempt.columns, .key_forms = KEY_AS_ANY});
    ok = ok && apply(&attempt, error);
    if (!ok) {
        explain_verdict(&attempt, error);
    }
    if (ok && commit->bulk->shape->alteration != NULL) {
        table_write_state(commit->bulk->table)->alters++;
    }
    commit->kept = attempt.guard.kept;
    buffer_fini(&attempt.guard.key);
    fit_fini(&attempt.with_kept);
    schema_fini(&attempt.columns);
    return ok;
}
