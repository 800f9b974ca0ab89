#include "jobd/jobs/shuffle/columns.h"

#include <ctype.h>

#include "api/base/text.h"
#include "storage/catalog/names.h"
#include "storage/write/guard.h"

static const char *const layout_words[SCHEMA_LAYOUTS] = {[SCHEMA_CSV] = "CSV",
                                                         [SCHEMA_JSON] = "JSON",
                                                         [SCHEMA_PLAIN] = "plain",
                                                         [SCHEMA_ROWS] = "declared"};

static void take_for_operator(struct schema *columns, struct output_shape output)
{
    schema_copy(columns, output.columns);
    marker_fit_operator(columns, output.op);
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

/* Whether a value can be other than the columns say. A numeric operator does its own checks. */
static bool can_misfit(const struct schema *schema, struct table *table)
{
    bool has_numbers = false;
    for (size_t i = 0; i < schema->count; i++) {
        has_numbers |= schema->columns[i].type != COLUMN_TEXT;
    }
    return is_structured(schema) || (has_numbers && !merge_is_numeric(table_settings(table).op));
}

static const char *warn_unchecked(const struct job *job, struct table *table,
                                  const struct schema *present, const struct schema *added)
{
    if (is_structured(added)) {
        return "has records without columns, so it does not get those of the new records";
    }
    bool is_in_place = job->record.input_table == table_id(table);
    return can_misfit(present, table) && !is_in_place
               ? "has columns, and the new records were not checked against them"
               : NULL;
}

static struct slice key_name(const struct schema *schema)
{
    for (size_t i = 0; i < schema->count; i++) {
        if (column_is_key(&schema->columns[i])) {
            return schema->columns[i].name;
        }
    }
    return slice_of_text("row numbers");
}

static bool have_one_key(const struct schema *a, const struct schema *b)
{
    bool are_known = is_structured(a) && a->layout == b->layout && a->count > 0 && b->count > 0;
    return !are_known || a->layout == SCHEMA_ROWS || slice_equal(key_name(a), key_name(b));
}

/*
 * For a table that keeps its records. `warning` stays NULL if there is none. Programs may mix
 * records in a numbered table, so what fails for a named one may only get a warning there.
 */
static bool join(struct job *job, struct table *table, struct schema *present,
                 const struct schema *added, const char **warning, struct error *error)
{
    if (present->layout == SCHEMA_NONE || added->layout == SCHEMA_NONE) {
        *warning = warn_unchecked(job, table, present, added);
        return true;
    }
    struct table_label label = names_label(&job->server->catalog, table_id(table));
    bool is_named = !isdigit((unsigned char)label.text[0]);
    if (!have_one_key(present, added)) {
        if (is_named) {
            return fail(error, "table %s is keyed by %s, and the new records by %s", label.text,
                        text_show(key_name(present)).text, text_show(key_name(added)).text);
        }
        *warning = "was keyed otherwise than the new records";
    }
    if (schema_join(present, added)) {
        return true;
    }
    bool has_rows = present->layout == SCHEMA_ROWS || added->layout == SCHEMA_ROWS;
    bool are_plain = !is_structured(present) && !is_structured(added);
    if (are_plain || (!is_named && job->record.type == YAKJOB_JOB_COPY && !has_rows)) {
        *warning = "has lost its columns, since the new records have others";
        schema_fini(present);
        return true;
    }
    return refuse_misfit(label.text, present, added, error);
}

static bool decide(struct job *job, struct table *table, struct output_shape output,
                   struct marker *marker, const char **warning, struct error *error)
{
    struct schema added = {0};
    take_for_operator(&added, output);
    bool ok = marker_read(table, NULL, marker, error);
    bool starts_afresh = output.replaces;
    if (ok && !starts_afresh && !(schema_is_blank(&added) && schema_is_blank(&marker->columns))) {
        ok = guard_find_empty(table, &starts_afresh, error);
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

bool columns_cover_present(struct table *table, const struct schema *columns, bool *covers,
                           struct error *error)
{
    struct marker marker;
    bool ok = marker_read(table, NULL, &marker, error);
    struct buffer wanted = {0};
    struct buffer joined = {0};
    struct schema both = {0};
    schema_print(columns, &wanted);
    *covers = columns->layout == SCHEMA_NONE || marker.columns.layout == SCHEMA_NONE;
    if (ok && !*covers && schema_parse(&both, buffer_slice(&wanted), error) &&
        schema_join(&both, &marker.columns)) {
        schema_print(&both, &joined);
        *covers = slice_equal(buffer_slice(&joined), buffer_slice(&wanted));
    }
    schema_fini(&both);
    buffer_fini(&joined);
    buffer_fini(&wanted);
    schema_fini(&marker.columns);
    return ok;
}

bool columns_keep_last(const struct schema *columns)
{
    bool keeps_last = columns->layout != SCHEMA_ROWS;
    for (size_t i = 0; i < columns->count; i++) {
        keeps_last |= columns->columns[i].role == COLUMN_LAST;
    }
    return keeps_last;
}
