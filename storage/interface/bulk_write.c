#include "storage/interface/bulk_private.h"

#include <endian.h>
#include <inttypes.h>
#include <stdio.h>

#include "api/common/records/key_show.h"
#include "storage/catalog/names.h"
#include "storage/interface/schema.h"
#include "storage/read/cursor.h"
#include "storage/read/get.h"

void output_shape_fini(struct output_shape *shape)
{
    schema_fini(&shape->columns);
    buffer_fini(&shape->appends_from);
}

/* The table's types count, not those that the writer has found, so that a misfit is shown. */
static bool add_claims(struct schema *present, const struct schema *own, struct error *error)
{
    struct schema claims = {0};
    schema_copy(&claims, own);
    for (size_t i = 0; schema_stores_text(own) && i < own->count; i++) {
        const struct column *column = schema_find(present, own->columns[i].name);
        if (column != NULL && column->trait != COLUMN_EMPTY) {
            column_take_type(&claims.columns[i], &(struct column){.trait = COLUMN_EMPTY});
        }
    }
    bool says_nothing = own->count == 0 && (own->layout == present->layout || !own->layout);
    bool ok = says_nothing || columns_join(present, &claims, error);
    schema_fini(&claims);
    return ok;
}

/* Declared rows show that they are such, and are no less readable without their operator. */
static bool may_inherit(struct table *table, const struct schema *present, enum merge_operator op)
{
    return op == table_settings(table).op ||
           (present->layout == SCHEMA_ROWS && op == MERGE_REPLACE);
}

/* A file that replaces the rows of CSV or JSON leaves them the types that an alter has declared. */
static bool keep_declared_types(struct table *table, struct schema *own, struct error *error)
{
    struct schema present = {0};
    bool ok = table_columns(table, NULL, &present, error);
    bool keeps = present.is_created && columns_are_alike(&present, own);
    for (size_t i = 0; keeps && i < own->count; i++) {
        const struct column *column = schema_find(&present, own->columns[i].name);
        if (column != NULL) {
            column_take_type(&own->columns[i], column);
        }
    }
    schema_fini(&present);
    return ok;
}

/* Into a zeroed schema: the columns that the records must fit. */
static bool choose_columns(struct catalog *catalog, struct table *table,
                           const struct output_shape *shape, struct schema *columns,
                           struct error *error)
{
    struct schema own = {0};
    schema_copy(&own, &shape->columns);
    marker_fit_operator(&own, shape->op);
    bool inherits = shape->rewrites && own.layout == SCHEMA_NONE;
    bool ok = (shape->replaces && !inherits) || table_binding_columns(table, columns, error);
    if (inherits && !may_inherit(table, columns, shape->op)) {
        schema_fini(columns);
    }
    if (ok && shape->replaces && shape->is_loaded && schema_stores_text(&own)) {
        ok = keep_declared_types(table, &own, error);
    }
    bool is_empty = true;
    if (ok && !shape->replaces && own.layout != SCHEMA_NONE && schema_is_blank(columns)) {
        ok = table_is_empty(table, &is_empty, error);
    }
    if (ok && (!schema_is_blank(columns) || !is_empty)) {
        ok = add_claims(columns, &own, error) || misfit_name_table(catalog, table, error);
    }
    if (columns->layout == SCHEMA_NONE && !schema_is_blank(&own)) {
        schema_fini(columns);
        schema_copy(columns, &own);
    }
    schema_fini(&own);
    return ok;
}

bool bulk_write_refuse_records(struct catalog *catalog, struct table *table, struct error *error)
{
    return fail_as(error, ERROR_EXISTS,
                   "table %s already has records; use --replace (replace=True) to put the output "
                   "in their place, or --append (append=True) to merge it into them",
                   names_label(catalog, table_id(table)).text);
}

bool bulk_write_check_new(struct catalog *catalog, struct table *table,
                          const struct output_shape *shape, struct error *error)
{
    struct schema present = {0};
    bool is_empty = true;
    bool ok = !shape->creates || (table_columns(table, NULL, &present, error) &&
                                  table_is_empty(table, &is_empty, error));
    if (ok && (!is_empty || present.layout != SCHEMA_NONE)) {
        ok = fail_as(error, ERROR_EXISTS, "table %s has %s already; alter it, or drop it first",
                     names_label(catalog, table_id(table)).text, is_empty ? "columns" : "records");
    }
    schema_fini(&present);
    return ok;
}

bool bulk_write_check_ahead(struct catalog *catalog, struct table *table,
                            const struct output_shape *shape, struct error *error)
{
    bool is_empty = true;
    struct schema columns = {0};
    bool ok = columns_check_zones(&shape->columns, error) &&
              bulk_write_check_new(catalog, table, shape, error) &&
              (!shape->needs_no_records || table_is_empty(table, &is_empty, error)) &&
              (is_empty || bulk_write_refuse_records(catalog, table, error)) &&
              choose_columns(catalog, table, shape, &columns, error);
    schema_fini(&columns);
    return ok;
}

/* Records that join others must be keyed like those. */
static bool choose_rules(const struct bulk_write *bulk, struct fit_rules *rules,
                         struct error *error)
{
    const struct output_shape *shape = bulk->shape;
    *rules = (struct fit_rules){
        .columns = &bulk->columns,
        .key_forms = KEY_AS_ANY,
        .has_row_numbers = bulk->columns.is_numbered && bulk->columns.layout == SCHEMA_ROWS,
        .may_lose_key = shape->rewrites,
    };
    if (shape->replaces || schema_is_blank(&bulk->columns)) {
        return true;
    }
    struct keys keys;
    bool is_empty = true;
    bool ok = keys_init_to_read(&keys, bulk->table, NULL, error) &&
              table_is_empty(bulk->table, &is_empty, error);
    if (!is_empty) {
        rules->key_forms = keys.columns->layout != SCHEMA_NONE ? keys.known->key_forms : 0;
        rules->has_row_numbers |= keys.type->coding.form == KEY_ROW_NUMBER;
    }
    keys_fini(&keys);
    return ok;
}

/* A copy need not be checked again, unless it joins other records or columns. */
static bool needs_check(const struct bulk_write *bulk, const struct fit_rules *rules)
{
    const struct output_shape *shape = bulk->shape;
    bool is_alone =
        rules->key_forms == KEY_AS_ANY && columns_equal(rules->columns, &shape->columns);
    return !schema_is_blank(rules->columns) && !(shape->is_copied && is_alone);
}

struct bulk_write *bulk_write_new(struct catalog *catalog, struct table *table,
                                  const struct output_shape *shape, size_t parts,
                                  struct error *error)
{
    struct bulk_write *bulk = memory_new(1, sizeof *bulk);
    *bulk = (struct bulk_write){catalog, table, shape, .draft = draft_new(table, shape->op, parts)};
    struct fit_rules rules;
    bool ok = columns_check_zones(&shape->columns, error);
    if (shape->alteration != NULL) {
        schema_copy(&bulk->columns, &shape->columns);
    } else {
        ok = ok && choose_columns(catalog, table, shape, &bulk->columns, error) &&
             choose_rules(bulk, &rules, error);
    }
    if (!ok) {
        bulk_write_free(bulk);
        return NULL;
    }
    if (shape->alteration == NULL && needs_check(bulk, &rules)) {
        bulk->fits = memory_new(parts, sizeof *bulk->fits);
        while (bulk->fit_count < parts) {
            fit_init(&bulk->fits[bulk->fit_count++], rules);
        }
    }
    if (shape->replaces) {
        draft_clear(bulk->draft, &range_all, CURSOR_NO_LIMIT);
    }
    return bulk;
}

void bulk_write_free(struct bulk_write *bulk)
{
    if (bulk == NULL) {
        return;
    }
    for (size_t i = 0; i < bulk->fit_count; i++) {
        fit_fini(&bulk->fits[i]);
    }
    free(bulk->fits);
    schema_fini(&bulk->columns);
    draft_free(bulk->draft);
    free(bulk);
}

/* A load's rows are named by their place in its input. */
static bool refuse(struct bulk_write *bulk, const struct fit *fit, struct slice key,
                   struct error *error)
{
    const struct output_shape *shape = bulk->shape;
    if (shape->rewrites && shape->columns.layout == SCHEMA_NONE) {
        bulk->has_lost_columns = true;
        return true;
    }
    struct shown record = key_show(fit->columns, key);
    if (shape->follows_rows) {
        snprintf(record.text, sizeof record.text, "row %" PRIu64 " of the input",
                 be64toh(load_u64(key.data)) - shape->rows_before);
    }
    return misfit_explain(bulk->catalog, bulk->table, fit, record.text, shape->is_loaded, error);
}

static bool spare_row(const struct bulk_write *bulk, struct change row, struct error *error)
{
    const struct snapshot *rows = bulk->shape->spares_rows;
    if (rows == NULL || row.kind != CHANGE_SET || !key_looks_like_row_number(row.key)) {
        return true;
    }
    struct buffer present = {0};
    bool found;
    bool ok = table_get(bulk->table, rows, row.key, &present, &found, error) &&
              (!found || slice_equal(buffer_slice(&present), row.value) ||
               fail_as(error, ERROR_DUPLICATE_KEY,
                       "the job would overwrite row %" PRIu64 " of table %s with another row of "
                       "that number; use --replace (replace=True) if it is meant to, or load the "
                       "rows to add them",
                       be64toh(load_u64(row.key.data)), names_label_of(bulk->table).text));
    buffer_fini(&present);
    return ok;
}

bool bulk_write_add(struct bulk_write *bulk, size_t part, struct change change, struct error *error)
{
    bool checks = bulk->fits != NULL && change.kind != CHANGE_DELETE && !bulk->has_lost_columns;
    return (!checks || fit_check(&bulk->fits[part], change.key, change.value, error) ||
            refuse(bulk, &bulk->fits[part], change.key, error)) &&
           spare_row(bulk, change, error) && draft_add(bulk->draft, part, change, error);
}

bool bulk_write_finish_part(struct bulk_write *bulk, size_t part, struct error *error)
{
    return draft_finish_part(bulk->draft, part, error);
}

void bulk_write_clear(struct bulk_write *bulk, const struct range *range, uint64_t limit)
{
    draft_clear(bulk->draft, range, limit);
}

bool bulk_write_keeps_aggregates(const struct bulk_write *bulk)
{
    return schema_aggregates(&bulk->columns) && bulk->shape->rewrites &&
           bulk->shape->op == MERGE_REPLACE && !bulk->has_lost_columns &&
           table_settings(bulk->table).op == MERGE_ROW;
}

bool bulk_write_changes_operator(const struct bulk_write *bulk)
{
    const struct output_shape *shape = bulk->shape;
    return shape->replaces && !shape->follows_table && table_exists(bulk->table) &&
           table_settings(bulk->table).op != shape->op && !bulk_write_keeps_aggregates(bulk);
}

void bulk_write_conclude(const struct bulk_write *bulk, struct schema *columns)
{
    if (!bulk->has_lost_columns) {
        schema_copy(columns, &bulk->columns);
    }
    for (size_t i = 0; !bulk->has_lost_columns && i < bulk->fit_count; i++) {
        if (fit_has_widened(&bulk->fits[i])) {
            schema_join(columns, bulk->fits[i].columns);
        }
    }
}
