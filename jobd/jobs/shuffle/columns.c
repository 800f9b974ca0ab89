#include "jobd/jobs/shuffle/columns.h"

#include "storage/catalog/names.h"
#include "storage/read/cursor.h"

static const char *const layout_words[SCHEMA_LAYOUTS] = {[SCHEMA_CSV] = "CSV",
                                                         [SCHEMA_JSON] = "JSON",
                                                         [SCHEMA_PLAIN] = "plain",
                                                         [SCHEMA_ROWS] = "declared"};

static bool is_empty(struct table *table, bool *empty, struct error *error)
{
    struct range all;
    range_init(&all, slice_of(NULL, 0), slice_of(NULL, 0));
    struct buffer first = {0};
    bool ok = cursor_edge_key(table, NULL, &all, false, &first, error);
    *empty = first.len == 0;
    buffer_fini(&first);
    range_fini(&all);
    return ok;
}

/* An operator that joins or adds up values would leave a value that is no longer one row. */
static void take_for_operator(struct schema *columns, struct output_shape output)
{
    const struct schema *given = output.columns;
    bool holds = output.op == MERGE_REPLACE ||
                 given->layout == (output.op == MERGE_ROW ? SCHEMA_ROWS : SCHEMA_PLAIN);
    columns->layout = holds ? given->layout : SCHEMA_NONE;
    for (size_t i = 0; holds && i < given->count; i++) {
        struct column column = given->columns[i];
        if (!column_is_key(&column) && output.op != MERGE_REPLACE && output.op != MERGE_ROW) {
            enum column_type number = output.op == MERGE_INT64ADD ? COLUMN_I64 : COLUMN_F64;
            column.type = merge_is_numeric(output.op) ? number : COLUMN_TEXT;
        }
        schema_add(columns, column.name, column.type, column.role);
    }
}

static bool refuse_misfit(const char *table, const struct schema *present,
                          const struct schema *added, struct error *error)
{
    struct column_names has = schema_show_names(present);
    struct column_names gets = schema_show_names(added);
    if (present->layout == added->layout && strcmp(has.text, gets.text) == 0) {
        return fail(error,
                    "the columns of table %s (%s) have other types or roles than the new records; "
                    "replace the table, or choose another",
                    table, has.text);
    }
    return fail(error,
                "table %s has %s columns (%s), and the new records have %s columns (%s); replace "
                "the table, or choose another",
                table, layout_words[present->layout], has.text, layout_words[added->layout],
                gets.text);
}

/* Plain records are keys and values like any others, so their names are not worth a warning. */
static bool is_structured(const struct schema *schema)
{
    return schema->layout != SCHEMA_NONE && schema->layout != SCHEMA_PLAIN;
}

/* For a table that keeps its records. `warning` stays NULL if there is none. */
static bool join(struct job *job, struct table *table, struct schema *present,
                 const struct schema *added, const char **warning, struct error *error)
{
    if (present->layout == SCHEMA_NONE || added->layout == SCHEMA_NONE) {
        if (is_structured(added)) {
            *warning = "has records without columns, so it does not get those of the new records";
        } else if (is_structured(present) && job->record.type != YAKJOB_JOB_MAP) {
            *warning = "has columns, and the new records were not checked against them";
        }
        return true;
    }
    if (schema_join(present, added)) {
        return true;
    }
    bool has_rows = present->layout == SCHEMA_ROWS || added->layout == SCHEMA_ROWS;
    bool are_plain = !is_structured(present) && !is_structured(added);
    if (are_plain || (job->record.type == YAKJOB_JOB_COPY && !has_rows)) {
        *warning = "has lost its columns, since the new records have others";
        schema_fini(present);
        return true;
    }
    return refuse_misfit(names_label(&job->server->catalog, table_id(table)).text, present, added,
                         error);
}

static bool decide(struct job *job, struct table *table, struct output_shape output,
                   struct marker *marker, const char **warning, struct error *error)
{
    struct schema added = {0};
    take_for_operator(&added, output);
    bool ok = marker_read(table, NULL, marker, error);
    bool starts_afresh = output.replaces;
    if (ok && !starts_afresh &&
        (added.layout != SCHEMA_NONE || marker->columns.layout != SCHEMA_NONE)) {
        ok = is_empty(table, &starts_afresh, error);
    }
    if (starts_afresh) {
        schema_fini(&marker->columns);
        marker->columns = added;
        return ok;
    }
    ok = ok && join(job, table, &marker->columns, &added, warning, error);
    schema_fini(&added);
    return ok;
}

bool columns_check(struct job *job, struct table *table, struct output_shape output,
                   struct error *error)
{
    if (output.columns->layout == SCHEMA_NONE || output.replaces) {
        return true;
    }
    struct marker marker;
    const char *warning;
    bool ok = decide(job, table, output, &marker, &warning, error);
    schema_fini(&marker.columns);
    return ok;
}

bool columns_settle(struct job *job, struct table *table, struct output_shape output,
                    struct marker *marker, struct error *error)
{
    const char *warning = NULL;
    bool ok = decide(job, table, output, marker, &warning, error);
    if (warning != NULL) {
        job_warn(job, "table %s %s", names_label(&job->server->catalog, table_id(table)).text,
                 warning);
    }
    return ok;
}
