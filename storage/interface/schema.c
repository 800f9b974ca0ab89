#include "storage/interface/schema.h"

#include "storage/catalog/names.h"
#include "storage/tables/open_table.h"
#include "storage/write/marker.h"

bool table_columns(struct table *table, const struct snapshot *snapshot, struct schema *columns,
                   struct error *error)
{
    struct marker marker;
    bool ok = marker_read(table, snapshot, &marker, error);
    *columns = marker.columns;
    return ok;
}

bool table_binding_columns(struct table *table, struct schema *columns, struct error *error)
{
    bool is_empty = false;
    bool ok = table_columns(table, NULL, columns, error) &&
              (columns->is_created || schema_is_blank(columns) ||
               table_is_empty(table, &is_empty, error));
    if (is_empty) {
        schema_fini(columns);
    }
    return ok;
}

bool table_has_row_numbers(struct table *table, bool *has, struct error *error)
{
    struct keys keys;
    bool ok = keys_init_to_read(&keys, table, NULL, error);
    *has = keys.type->coding.form == KEY_ROW_NUMBER;
    keys_fini(&keys);
    return ok;
}

uint64_t table_alter_count(struct table *table)
{
    return table_write_state(table)->alters;
}

bool table_check_alters(struct catalog *catalog, struct table *table, uint64_t count,
                        struct error *error)
{
    return count == table_alter_count(table) ||
           fail_as(
               error, ERROR_CONFLICT,
               "table %s was altered after this job began, so nothing was written; run it again",
               names_label(catalog, table_id(table)).text);
}

bool table_last_apid(struct table *table, uint64_t *apid, struct error *error)
{
    struct marker marker;
    bool ok = marker_read(table, NULL, &marker, error);
    *apid = marker.apid;
    schema_fini(&marker.columns);
    return ok;
}
