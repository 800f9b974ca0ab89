#include "jobd/jobs/bulk/load_rows.h"

#include "api/common/base/text.h"
#include "storage/interface/schema.h"

bool load_rows_init(struct load_rows *rows, struct table *table, const struct options *options,
                    const struct schema *given, struct error *error)
{
    rows->takes_batches = options->format == LAYOUT_BATCH;
    rows->replaces = options->mode == MODE_REPLACE;
    buffer_set(&rows->key, options->key);
    if (!rows->takes_batches && (given->layout == SCHEMA_NONE || given->layout == SCHEMA_PLAIN)) {
        return options->key.len == 0 ||
               fail_as(error, ERROR_BAD_REQUEST, "the option key goes with format=batch");
    }
    struct schema *columns = &rows->incoming.columns;
    bool ok = keys_init_to_read(&rows->keys, table, NULL, error) &&
              table_binding_columns(table, columns, error);
    rows->keeps_columns =
        columns->layout != SCHEMA_NONE && (columns->is_created || !rows->replaces);
    rows->incoming.keys = rows->keeps_columns ? &rows->keys : NULL;
    if (!rows->keeps_columns) {
        schema_fini(columns);
    }
    if (!rows->keeps_columns && rows->takes_batches && given->layout != SCHEMA_NONE) {
        schema_copy(columns, given);
    }
    return ok;
}

void load_rows_fini(struct load_rows *rows)
{
    incoming_fini(&rows->incoming);
    keys_fini(&rows->keys);
    buffer_fini(&rows->key);
}

/* Rows that name no key of their own take the table's. */
static bool check_key(const struct schema *from, const struct schema *to, struct error *error)
{
    struct schema given = {0};
    struct schema wanted = {0};
    schema_copy_keys(&given, from);
    schema_copy_keys(&wanted, to);
    bool ok = given.count == 0 || given.count == wanted.count;
    for (size_t i = 0; ok && i < given.count; i++) {
        ok = text_equal_nocase(given.columns[i].name, wanted.columns[i].name);
    }
    ok = ok || fail_as(error, ERROR_MISFIT,
                       "the table is keyed by %s, and the new rows by %s; leave their key out, "
                       "replace the table, or choose another",
                       wanted.count > 0 ? schema_show_names(&wanted).text : "row numbers",
                       schema_show_names(&given).text);
    schema_fini(&wanted);
    schema_fini(&given);
    return ok;
}

/* Records of the table's own layout keep their bytes, and the commit joins their columns. */
static bool needs_recoding(const struct schema *from, const struct schema *to)
{
    struct schema joined = {0};
    schema_copy(&joined, to);
    bool needs =
        from->layout != to->layout || (from->layout == SCHEMA_ROWS && !schema_join(&joined, from));
    schema_fini(&joined);
    return needs;
}

static bool choose(struct load_rows *rows, const struct schema *from, const struct schema *keyed,
                   struct error *error)
{
    struct schema *columns = &rows->incoming.columns;
    if (load_rows_recodes(rows) && (rows->takes_batches || needs_recoding(from, columns))) {
        /* A batch that was pulled from another table has that one's key. */
        bool names_key = !rows->takes_batches || rows->key.len > 0;
        bool fits = (!names_key || check_key(keyed, columns, error)) &&
                    incoming_pair(&rows->incoming, from, error);
        if (fits || !(rows->replaces && rows->keeps_columns)) {
            return fits;
        }
    }
    incoming_fini(&rows->incoming);
    rows->keeps_columns = false;
    if (!rows->takes_batches) {
        return true;
    }
    incoming_define_table(columns, keyed);
    return schema_check(columns, error);
}

bool load_rows_choose(struct load_rows *rows, const struct schema *from, struct error *error)
{
    if (from->layout == SCHEMA_NONE) {
        return true;
    }
    struct schema keyed = {0};
    schema_copy(&keyed, from);
    bool ok = (rows->key.len == 0 || schema_set_key(&keyed, buffer_slice(&rows->key), error)) &&
              choose(rows, from, &keyed, error);
    schema_fini(&keyed);
    return ok;
}
