#include "jobd/jobs/shuffle/fit.h"

#include "api/common/records/decoder.h"
#include "api/common/records/key_show.h"
#include "api/common/records/number_text.h"
#include "storage/catalog/keys.h"
#include "storage/catalog/names.h"
#include "storage/write/guard.h"

struct checker {
    /* The table's columns, as far as this part has widened them. */
    struct schema columns;
    struct decoder decoder;
    bool knows_key_form;
    /* Keeps the checkers of two threads out of one cache line. */
    char padding[64];
};

struct fit {
    struct table_label table;
    /* The table has these first columns already. The others are new members. */
    size_t fixed_count;
    struct key_coding coding;
    /* The output has columns of its own, so only the form of its keys is left to check. */
    bool is_for_key_form;
    bool may_give_up;
    atomic_bool has_given_up;
    struct checker *checkers;
    size_t parts;
};

static bool find_columns(struct table *table, enum fit_use use, const struct schema *own,
                         enum merge_operator op, struct schema *columns, struct error *error)
{
    if (own->layout != SCHEMA_NONE) {
        if (use == FIT_TO_OWN && own->layout != SCHEMA_ROWS) {
            schema_copy(columns, own);
            marker_fit_operator(columns, op);
        }
        return true;
    }
    struct marker marker = {0};
    bool is_empty;
    bool ok = guard_find_empty(table, &is_empty, error) &&
              (is_empty || marker_read(table, NULL, &marker, error));
    *columns = marker.columns;
    /* Declared rows show that they are such, and are no less readable without their operator. */
    bool may_be_rows = columns->layout == SCHEMA_ROWS && op == MERGE_REPLACE;
    if (op != table_settings(table).op && !may_be_rows) {
        schema_fini(columns);
    }
    return ok;
}

static bool find_key_coding(struct fit *fit, struct table *table, struct error *error)
{
    struct keys keys;
    bool ok = keys_init_to_read(&keys, table, NULL, error);
    if (ok && keys.type->coding.form != KEY_DECLARED) {
        fit->coding = keys.type->coding;
    }
    keys_fini(&keys);
    return ok;
}

/* Cells that are keys can be stored in several forms, and a table must have only one. */
static bool find_keyed_columns(struct table *table, const struct schema *own,
                               struct schema *columns, struct error *error)
{
    struct keys keys;
    bool is_empty = true;
    bool ok =
        keys_init_to_read(&keys, table, NULL, error) && guard_find_empty(table, &is_empty, error);
    const struct schema *present = &keys.type->columns;
    if (ok && !is_empty && present->layout == own->layout && present->count == 1) {
        const struct column *key = schema_find(own, present->columns[0].name);
        if (key != NULL && column_is_key(key)) {
            schema_copy(columns, own);
        }
    }
    keys_fini(&keys);
    return ok;
}

bool fit_new(struct fit **result, struct job *job, struct table *table, enum fit_use use,
             const struct schema *own, enum merge_operator op, size_t parts, struct error *error)
{
    *result = NULL;
    struct schema columns = {0};
    bool is_for_key_form =
        use == FIT_TO_TABLE && (own->layout == SCHEMA_CSV || own->layout == SCHEMA_JSON);
    bool ok = is_for_key_form
                  ? find_keyed_columns(table, own, &columns, error)
                  : use == FIT_NOT || find_columns(table, use, own, op, &columns, error);
    if (ok && !schema_is_blank(&columns)) {
        struct fit *fit = *result = memory_new(1, sizeof *fit);
        fit->table = names_label(&job->server->catalog, table_id(table));
        fit->fixed_count = columns.count;
        fit->is_for_key_form = is_for_key_form;
        fit->may_give_up = use == FIT_IF_POSSIBLE;
        fit->checkers = memory_new(parts, sizeof *fit->checkers);
        fit->parts = parts;
        for (struct checker *checker = fit->checkers; checker < fit->checkers + parts; checker++) {
            schema_copy(&checker->columns, &columns);
            decoder_init(&checker->decoder, &checker->columns);
        }
        ok = find_key_coding(fit, table, error);
    }
    schema_fini(&columns);
    return ok;
}

void fit_free(struct fit *fit)
{
    if (fit == NULL) {
        return;
    }
    for (size_t i = 0; i < fit->parts; i++) {
        decoder_fini(&fit->checkers[i].decoder);
        schema_fini(&fit->checkers[i].columns);
    }
    free(fit->checkers);
    free(fit);
}

/* True if the value is a JSON object, and the checker has taken new members from it. */
static bool take_members(struct checker *checker, struct slice value)
{
    struct schema *columns = &checker->columns;
    struct json_members *members = &checker->decoder.json;
    size_t before = columns->count;
    bool is_object = columns->layout == SCHEMA_JSON && json_members_read(members, value);
    for (size_t i = 0; is_object && i < members->count; i++) {
        struct slice name = members->items[i].name;
        if (columns->count < SCHEMA_MAX_COLUMNS && name.len <= SCHEMA_MAX_NAME &&
            schema_find(columns, name) == NULL) {
            schema_add(columns, name, COLUMN_I64, COLUMN_LAST);
        }
    }
    decoder_fini(&checker->decoder);
    decoder_init(&checker->decoder, columns);
    return columns->count > before;
}

/* The narrowest type that holds the column's cells so far, and this one. */
static enum column_type widen(struct column *column, const struct cell *cell)
{
    if (cell->is_null) {
        return column->type;
    }
    if (column->type == COLUMN_I64 && cell->type == COLUMN_I64) {
        column->trait = number_text_fits_f64(cell->i64) ? column->trait : COLUMN_WIDE;
    }
    if (column->type == COLUMN_I64 && cell->type == COLUMN_F64 && column->trait != COLUMN_WIDE) {
        return COLUMN_F64;
    }
    return cell->type == column->type ? column->type : COLUMN_TEXT;
}

static bool refuse(const struct fit *fit, const struct schema *columns, struct slice key,
                   const char *cause, struct error *error)
{
    struct schema present = *columns;
    present.count = fit->fixed_count;
    return fail_as(error, ERROR_MISFIT,
                   "the output for %s does not fit the columns of table %s (%s): %s; replace "
                   "the table, or choose another",
                   key_show(columns, key).text, fit->table.text, schema_show_names(&present).text,
                   cause);
}

/* Only where cells are stored as text can one have another type than its column. */
static bool check_cells(const struct fit *fit, struct checker *checker, struct slice key,
                        struct error *error)
{
    struct schema *columns = &checker->columns;
    bool are_text = columns->layout == SCHEMA_CSV || columns->layout == SCHEMA_JSON;
    for (size_t i = 0; are_text && i < columns->count; i++) {
        struct column *column = &columns->columns[i];
        const struct cell *cell = &checker->decoder.cells[i];
        enum column_type type = widen(column, cell);
        if (type == COLUMN_TEXT && column->type != COLUMN_TEXT && i < fit->fixed_count) {
            error_set(error, ERROR_GENERAL, "column \"%s\" is %s, and cannot take \"%s\"",
                      text_show(column->name).text, column_type_name(column->type),
                      text_show(cell->text).text);
            return refuse(fit, columns, key, error->message, error);
        }
        column->trait = type == column->type ? column->trait : COLUMN_PLAIN;
        column->type = type;
    }
    return true;
}

static bool check_record(const struct fit *fit, struct checker *checker, struct slice key,
                         struct slice value, struct error *error)
{
    const struct schema *columns = &checker->columns;
    if (fit->coding.form != KEY_BYTES && key_rank_of(fit->coding, key) == KEY_RANK_MISFIT) {
        return fail_as(error, ERROR_MISFIT,
                       "the keys of table %s are %s, and the output has %s; replace the table, or "
                       "choose another",
                       fit->table.text,
                       fit->coding.form == KEY_ROW_NUMBER ? "row numbers"
                                                          : column_type_name(fit->coding.type),
                       key_show(NULL, key).text);
    }
    if (columns->layout == SCHEMA_NONE) {
        return true;
    }
    if (decoder_read(&checker->decoder, key, value, error) ||
        (take_members(checker, value) && decoder_read(&checker->decoder, key, value, error))) {
        return check_cells(fit, checker, key, error);
    }
    error_set(error, ERROR_GENERAL, "\"%s\" is no such row", text_show(value).text);
    return refuse(fit, columns, key, error->message, error);
}

/* As --keys names it. */
static const char *name_key_form(struct key_coding coding)
{
    if (coding.form == KEY_LITTLE_ENDIAN) {
        return column_type_name(coding.type);
    }
    return coding.form == KEY_NATURAL || coding.form == KEY_BIG_ENDIAN ? "u64" : "text";
}

/* One key tells, unless it is one like 0, whose 8 bytes are the same in either order. */
static bool check_key_form(const struct fit *fit, struct checker *checker, struct slice key,
                           struct slice value, struct error *error)
{
    if (checker->knows_key_form || (key.len == sizeof(uint64_t) &&
                                    load_u64(key.data) == __builtin_bswap64(load_u64(key.data)))) {
        return true;
    }
    checker->knows_key_form = true;
    struct chunk_builder record;
    chunk_builder_init(&record);
    chunk_builder_add(&record, key, value);
    struct chunk sample = chunk_builder_view(&record);
    struct key_type type;
    key_type_init(&type, &checker->columns, &sample, key);
    const char *has = name_key_form(fit->coding);
    const char *gets = name_key_form(type.coding);
    key_type_fini(&type);
    chunk_builder_fini(&record);
    return strcmp(has, gets) == 0 ||
           fail_as(error, ERROR_MISFIT,
                   "table %s stores its keys as %s, and the new records as %s, so a key could be "
                   "there twice; load them with --keys %s, or replace the table",
                   fit->table.text, has, gets, has);
}

bool fit_check(struct fit *fit, size_t part, struct slice key, struct slice value,
               struct error *error)
{
    if (fit->is_for_key_form) {
        return check_key_form(fit, &fit->checkers[part], key, value, error);
    }
    if (fit->has_given_up || check_record(fit, &fit->checkers[part], key, value, error)) {
        return true;
    }
    fit->has_given_up = fit->may_give_up;
    return fit->may_give_up;
}

void fit_conclude(struct fit *fit, struct schema *own)
{
    if (fit == NULL || fit->has_given_up || fit->is_for_key_form) {
        return;
    }
    schema_fini(own);
    schema_copy(own, &fit->checkers[0].columns);
    for (size_t i = 1; own->layout != SCHEMA_NONE && i < fit->parts; i++) {
        schema_join(own, &fit->checkers[i].columns);
    }
}
