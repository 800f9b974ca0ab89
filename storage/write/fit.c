#include "storage/write/fit.h"

#include "api/common/base/text.h"
#include "api/common/records/number_text.h"
#include "api/common/records/numeral.h"
#include "storage/write/columns.h"
#include "storage/write/quick_fit.h"

static void use_columns(struct fit *fit, const struct schema *columns)
{
    fit->columns = columns;
    fit->may_be_quick = quick_fit_suits(columns);
    if (columns->layout != SCHEMA_NONE) {
        decoder_init(&fit->decoder, columns);
    }
}

void fit_init(struct fit *fit, struct fit_rules rules)
{
    *fit = (struct fit){.rules = rules};
    use_columns(fit, rules.columns);
}

void fit_fini(struct fit *fit)
{
    decoder_fini(&fit->decoder);
    schema_fini(&fit->wider);
}

/* Takes `wider` if `ok`, and else finishes it. */
static bool adopt(struct fit *fit, struct schema *wider, bool ok)
{
    if (ok) {
        fit_fini(fit);
        fit->wider = *wider;
        use_columns(fit, &fit->wider);
    } else {
        schema_fini(wider);
    }
    return ok;
}

bool fit_widen(struct fit *fit, const struct schema *added, struct error *error)
{
    struct schema wider = {0};
    schema_copy(&wider, fit->columns);
    bool ok = columns_join(&wider, added, error);
    if (ok && columns_equal(&wider, fit->columns)) {
        schema_fini(&wider);
        return true;
    }
    return adopt(fit, &wider, ok);
}

static unsigned find_number_forms(uint64_t bits, struct slice text)
{
    uint64_t natural;
    int64_t integer;
    double real;
    unsigned forms = 0;
    if (text_parse_u64(text_trim(text), UINT64_MAX, &natural)) {
        forms |= natural == __builtin_bswap64(bits) ? KEY_AS_U64 : 0;
    }
    if (number_text_read_i64(text, &integer)) {
        forms |= (uint64_t)integer == __builtin_bswap64(bits) ? KEY_AS_U64 : 0;
        forms |= (uint64_t)integer == bits ? KEY_AS_I64 : 0;
    }
    if (number_text_read_f64(text, &real)) {
        double positive_zero = real + 0.0;
        forms |= load_u64(&real) == bits || load_u64(&positive_zero) == bits ? KEY_AS_F64 : 0;
    }
    return forms;
}

/* An integer but -0 has one spelling as a key. A float or a time may be spelled in many ways. */
static unsigned find_key_forms(struct slice key, const struct cell *cell)
{
    if (cell->is_null) {
        return 0;
    }
    bool has_spellings =
        cell->type == COLUMN_I64 ? slice_is(key, "-0") : !column_type_is_string(cell->type);
    struct key_coding as_text = {KEY_TEXT, cell->type};
    if (slice_equal(key, cell->text) ||
        (has_spellings && key_rank_of(as_text, key) == key_value_rank(cell))) {
        return KEY_AS_TEXT;
    }
    return key.len == sizeof(uint64_t) ? find_number_forms(load_u64(key.data), cell->text) : 0;
}

/* As --keys names the first of them. */
static const char *name_key_form(unsigned forms)
{
    static const char *const names[] = {"text", "u64", "i64", "f64"};
    return names[__builtin_ctz(forms)];
}

static bool check_key(struct fit *fit, const struct column *column, const struct cell *cell,
                      struct slice key, struct error *error)
{
    unsigned has = fit->rules.key_forms;
    if (!column_is_key(column) || has == 0 || !schema_stores_text(fit->columns)) {
        return true;
    }
    unsigned gets = find_key_forms(key, cell);
    if ((has & gets) != 0) {
        fit->rules.key_forms &= gets;
        return true;
    }
    if (gets != 0) {
        return fail_as(error, ERROR_MISFIT,
                       "the table stores its keys as %s, and the new records as %s, so a key could "
                       "be there twice; load them with --keys %s",
                       name_key_form(has), name_key_form(gets), name_key_form(has));
    }
    if (cell->is_null) {
        return fail_as(error, ERROR_MISFIT, "its key column \"%s\" is null",
                       text_show(column->name).text);
    }
    return fail_as(error, ERROR_MISFIT, "its key column \"%s\" has \"%s\", which is another key",
                   text_show(column->name).text, text_show(cell->text).text);
}

/* Whether these records are the first to give the column a type. */
static bool is_inferred(const struct fit *fit, size_t index)
{
    const struct schema *given = fit->rules.columns;
    return index >= given->count || given->columns[index].trait == COLUMN_EMPTY;
}

static bool is_nested(struct slice json)
{
    return json.data[0] == '{' || json.data[0] == '[';
}

/* Whether the column holds a cell that is not null, as it is. */
static bool holds(const struct fit *fit, size_t index, const struct column *column,
                  const struct cell *cell)
{
    bool stores_text = schema_stores_text(fit->columns);
    if (column->trait == COLUMN_EMPTY || (stores_text && cell->type != column->type)) {
        return false;
    }
    if (stores_text && cell->type == COLUMN_I64) {
        return column->trait == COLUMN_WIDE || number_text_fits_f64(cell->i64);
    }
    if (cell->type == COLUMN_JSON && fit->columns->layout == SCHEMA_JSON) {
        return !is_inferred(fit, index) || is_nested(cell->text);
    }
    return cell->nanos == 0 || column->role == COLUMN_MEAN ||
           cell_scale_of_seconds(cell) <= column->scale;
}

/*
 * A key such as " 5" or "nan" makes a new column text. A column of integers never takes one, since
 * only floats and times are looked for in other spellings.
 */
static bool is_loose_key(const struct fit *fit, const struct decoder *decoder, size_t index,
                         struct slice key)
{
    const struct column *column = &decoder->schema->columns[index];
    bool is_text = column->type == COLUMN_TEXT && column->trait != COLUMN_EMPTY;
    return column_is_key(column) && !is_text && schema_stores_text(fit->columns) &&
           (column->type == COLUMN_I64 || is_inferred(fit, index)) &&
           slice_equal(key, decoder->cells[index].text) && numeral_read(key).is_loose;
}

static struct slice source_of_member(const struct json_members *members, struct slice name)
{
    const struct json_member *member = members->items;
    while (!slice_equal(member->name, name)) {
        member++;
    }
    return member->source;
}

/* The narrowest type for a cell that its column does not hold. */
static struct column type_for(const struct decoder *decoder, size_t index)
{
    const struct schema *schema = decoder->schema;
    const struct cell *cell = &decoder->cells[index];
    if (column_type_has_seconds(cell->type)) {
        return (struct column){.type = cell->type, .scale = cell_scale_of_seconds(cell)};
    }
    if (schema->layout == SCHEMA_JSON) {
        struct slice source = source_of_member(&decoder->json, schema->columns[index].name);
        return decoder_infer_type(&(struct cell){.type = COLUMN_JSON, .text = source});
    }
    return schema->layout == SCHEMA_CSV ? decoder_infer_type(&(struct cell){.text = cell->text})
                                        : (struct column){.type = cell->type};
}

static bool widen_column(struct fit *fit, const struct decoder *decoder, size_t index,
                         bool needs_text, struct column *column, struct error *error)
{
    struct column needed =
        needs_text ? (struct column){.type = COLUMN_TEXT} : type_for(decoder, index);
    if (column_widen(column, &needed, schema_stores_text(fit->columns))) {
        return true;
    }
    if (fit->rules.may_retype || is_inferred(fit, index)) {
        column_take_type(column, &(struct column){.type = COLUMN_TEXT});
        return true;
    }
    fit->too_narrow = &fit->rules.columns->columns[index];
    const char *why = "";
    if (column_type_is_number(needed.type) &&
        (column->trait == COLUMN_WIDE || needed.trait == COLUMN_WIDE)) {
        why = ", since a float would round an integer of that column";
    } else if (needed.type == COLUMN_TEXT && fit->columns->layout == SCHEMA_JSON &&
               numeral_read(decoder->cells[index].text).kind != NUMERAL_TEXT) {
        why = ", which is a string";
    }
    return fail_as(error, ERROR_MISFIT, "column \"%s\" is %s, and cannot take \"%s\"%s",
                   text_show(column->name).text, column_show_type(column).text,
                   text_show(decoder->cells[index].text).text, why);
}

/* Readers would not agree on which of two members counts. */
static bool check_repeats(const struct json_members *members, struct error *error)
{
    const struct json_member *repeat = json_members_find_repeat(members);
    return repeat == NULL || fail_as(error, ERROR_MISFIT, "it has the member \"%s\" twice",
                                     text_show(repeat->name).text);
}

/* `wider` is the decoder's schema. Without it, this fails wherever a column would have to change.
 */
static bool check_record(struct fit *fit, struct decoder *decoder, struct schema *wider,
                         struct slice key, struct slice value, struct error *error)
{
    const struct schema *schema = decoder->schema;
    if (!decoder_try(decoder, key, value, error) ||
        (decoder->has_unordered_members && !fit->rules.may_retype &&
         !check_repeats(&decoder->json, error))) {
        return false;
    }
    for (size_t i = 0; i < schema->count; i++) {
        const struct column *column = &schema->columns[i];
        const struct cell *cell = &decoder->cells[i];
        if (schema->layout == SCHEMA_ROWS && !cell_is_valid(cell, column, &decoder->room)) {
            return fail_as(error, ERROR_MISFIT, "its cell in column \"%s\" is no %s",
                           text_show(column->name).text, column_show_type(column).text);
        }
        bool needs_text = is_loose_key(fit, decoder, i, key);
        if (!cell->is_null && (needs_text || !holds(fit, i, column, cell)) &&
            (wider == NULL ||
             !widen_column(fit, decoder, i, needs_text, &wider->columns[i], error))) {
            return false;
        }
        if (!check_key(fit, column, cell, key, error)) {
            if (wider == NULL || !fit->rules.may_lose_key) {
                return false;
            }
            wider->columns[i].role = COLUMN_LAST;
        }
    }
    return true;
}

/* Columns that list no members take any. */
static bool add_members(struct schema *columns, struct json_members *members, struct slice value,
                        struct error *error)
{
    bool is_object =
        columns->layout == SCHEMA_JSON && columns->count > 0 && json_members_read(members, value);
    for (size_t i = 0; is_object && i < members->count; i++) {
        struct slice name = members->items[i].name;
        if (schema_find(columns, name) == NULL && schema_add_member(columns, name) == NULL) {
            return fail_as(error, ERROR_OVER_LIMIT,
                           "its member \"%.100s\" cannot be a column, as a table has at most %d, "
                           "with names of up to %d bytes",
                           text_show(name).text, SCHEMA_MAX_COLUMNS, SCHEMA_MAX_NAME);
        }
    }
    return true;
}

static bool check_and_widen(struct fit *fit, struct slice key, struct slice value,
                            struct error *error)
{
    struct schema wider = {0};
    schema_copy(&wider, fit->columns);
    bool ok = add_members(&wider, &fit->decoder.json, value, error);
    struct decoder decoder;
    decoder_init(&decoder, &wider);
    ok = ok && check_record(fit, &decoder, &wider, key, value, error);
    decoder_fini(&decoder);
    return adopt(fit, &wider, ok);
}

bool fit_check(struct fit *fit, struct slice key, struct slice value, struct error *error)
{
    fit->too_narrow = NULL;
    if (fit->rules.has_row_numbers && (key.len != sizeof(uint64_t) || key.data[0] != '\0')) {
        return fail_as(error, ERROR_MISFIT, "the table's keys are row numbers");
    }
    unsigned *forms = &fit->rules.key_forms;
    if (fit->may_be_quick && (*forms == 0 || (*forms & KEY_AS_TEXT)) &&
        quick_fit_is_sure(&fit->decoder, key, value)) {
        *forms &= KEY_AS_TEXT;
        return true;
    }
    return fit->columns->layout == SCHEMA_NONE ||
           check_record(fit, &fit->decoder, NULL, key, value, error) ||
           check_and_widen(fit, key, value, error);
}
