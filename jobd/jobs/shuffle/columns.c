#include "jobd/jobs/shuffle/columns.h"

#include "api/common/base/text.h"
#include "storage/catalog/names.h"
#include "storage/write/guard.h"

static const char *const layout_words[SCHEMA_LAYOUTS] = {[SCHEMA_CSV] = "CSV",
                                                         [SCHEMA_JSON] = "JSON",
                                                         [SCHEMA_PLAIN] = "plain",
                                                         [SCHEMA_ROWS] = "declared"};

void output_shape_fini(struct output_shape *output)
{
    schema_fini(&output->columns);
    buffer_fini(&output->appends_from);
}

static void take_for_operator(struct schema *columns, const struct output_shape *output)
{
    schema_copy(columns, &output->columns);
    marker_fit_operator(columns, output->op);
}

static bool refuse_misfit(const char *table, const struct schema *present,
                          const struct schema *added, struct error *error)
{
    struct column_names has = schema_show_names(present);
    struct column_names gets = schema_show_names(added);
    if (present->layout == added->layout && strcmp(has.text, gets.text) == 0) {
        return fail_as(
            error, ERROR_MISFIT,
            "the columns of table %s (%s) have other types or roles than the new records; "
            "replace the table, or choose another",
            table, has.text);
    }
    return fail_as(
        error, ERROR_MISFIT,
        "table %s has %s columns (%s), and the new records have %s columns (%s); replace "
        "the table, or choose another",
        table, layout_words[present->layout], has.text, layout_words[added->layout], gets.text);
}

/* Plain records are keys and values like any others. */
static bool is_structured(const struct schema *schema)
{
    return schema->layout != SCHEMA_NONE && schema->layout != SCHEMA_PLAIN;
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

static bool has_one_key(const struct schema *present, const struct schema *added)
{
    bool are_known = (present->is_numbered || (is_structured(present) && present->count > 0)) &&
                     is_structured(added) && added->count > 0;
    return !are_known || present->layout == SCHEMA_ROWS || added->layout == SCHEMA_ROWS ||
           slice_equal(key_name(present), key_name(added));
}

/*
 * For a table that keeps its records. Output without columns has been given the table's if that had
 * any (fit.h). JSON and plain records can be read without theirs.
 */
static bool join(const char *table, struct schema *present, const struct schema *added,
                 struct error *error)
{
    if (!has_one_key(present, added)) {
        return fail_as(
            error, ERROR_MISFIT,
            "table %s is keyed by %s, and the new records by %s; key them alike, replace "
            "the table, or choose another",
            table, text_show(key_name(present)).text, text_show(key_name(added)).text);
    }
    if (present->layout == SCHEMA_NONE) {
        return (added->layout != SCHEMA_CSV && added->layout != SCHEMA_ROWS) ||
               fail_as(error, ERROR_MISFIT,
                       "table %s has records without columns, so the new records would lose theirs "
                       "(%s); replace the table, or choose another",
                       table, schema_show_names(added).text);
    }
    if (added->layout == SCHEMA_NONE) {
        return fail_as(error, ERROR_CONFLICT,
                       "table %s has columns (%s) that the new records were not checked against, "
                       "perhaps since it has just got them; try again",
                       table, schema_show_names(present).text);
    }
    return schema_join(present, added) || refuse_misfit(table, present, added, error);
}

bool columns_settle(struct job *job, struct table *table, const struct output_shape *output,
                    struct marker *marker, struct error *error)
{
    struct schema added = {0};
    take_for_operator(&added, output);
    bool ok = marker_read(table, NULL, marker, error);
    if (ok && schema_is_blank(&added) && schema_is_blank(&marker->columns)) {
        return true;
    }
    bool starts_afresh = output->replaces;
    ok = ok && (starts_afresh || guard_find_empty(table, &starts_afresh, error));
    if (starts_afresh) {
        schema_fini(&marker->columns);
        marker->columns = added;
        return ok;
    }
    ok = ok && join(names_label(&job->server->catalog, table_id(table)).text, &marker->columns,
                    &added, error);
    schema_fini(&added);
    return ok;
}

bool columns_check(struct job *job, struct table *table, const struct output_shape *output,
                   struct error *error)
{
    if (output->columns.layout == SCHEMA_NONE || output->replaces) {
        return true;
    }
    struct marker marker;
    bool ok = columns_settle(job, table, output, &marker, error);
    schema_fini(&marker.columns);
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
