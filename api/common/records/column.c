#include "api/common/records/column.h"

#include <ctype.h>
#include <stdio.h>

#include "api/common/base/text.h"

enum {
    DEFAULT_DECIMAL_SCALE = 9,
    U64_DIGITS = 20,
    MICROSECONDS = 6,
    DIGITS_PER_UNIT = 3
};

static const char *const type_names[COLUMN_TYPES] = {
    "text",    "i64",  "f64",       "time",     "bytes", "bool",
    "decimal", "date", "localtime", "duration", "json",
};
static const char *const role_names[COLUMN_ROLES] = {"last", "sum", "min", "max",
                                                     "mean", "key", "desc"};
static const char *const trait_names[COLUMN_TRAITS] = {
    "", "wide", "empty", "raw", "spelt", "u8", "u16", "u32", "u64", "i8", "i16", "i32", "f32"};
static const char *const unit_names[] = {"s", "ms", "us", "ns"};

struct column column_of(enum column_type type, enum column_role role)
{
    struct column column = {.type = type, .role = role};
    if (type == COLUMN_DECIMAL) {
        column.precision = COLUMN_MAX_PRECISION;
        column.scale = DEFAULT_DECIMAL_SCALE;
    } else if (column_type_has_seconds(type)) {
        column.scale = MICROSECONDS;
    }
    return column;
}

void column_take_type(struct column *column, const struct column *other)
{
    struct column typed = *other;
    typed.name = column->name;
    typed.role = column->role;
    *column = typed;
}

const char *column_type_name(enum column_type type)
{
    return type_names[type];
}

const char *column_role_name(enum column_role role)
{
    return role_names[role];
}

struct type_text column_show_type(const struct column *column)
{
    struct type_text shown;
    const char *name = type_names[column->type];
    bool has_zone = column->zone[0] != '\0';
    if (column_is_packed(column)) {
        snprintf(shown.text, sizeof shown.text, "%s", trait_names[column->trait]);
    } else if (column->type == COLUMN_DECIMAL) {
        snprintf(shown.text, sizeof shown.text, "%s(%d,%d)", name, column->precision,
                 column->scale);
    } else if (column_type_has_seconds(column->type) &&
               (column->scale != MICROSECONDS || has_zone)) {
        snprintf(shown.text, sizeof shown.text, "%s(%s%s%s)", name,
                 unit_names[column->scale / DIGITS_PER_UNIT], has_zone ? "," : "", column->zone);
    } else {
        snprintf(shown.text, sizeof shown.text, "%s", name);
    }
    return shown;
}

struct type_text column_print_type(const struct column *column)
{
    struct type_text printed = column_show_type(column);
    if (column->trait != COLUMN_PLAIN) {
        snprintf(printed.text, sizeof printed.text, "%s", trait_names[column->trait]);
    }
    return printed;
}

/* The word's index, or `count`. */
static size_t find_word(struct slice word, const char *const *words, size_t count)
{
    size_t at = 0;
    while (at < count && !text_equal_nocase(text_trim(word), slice_of_text(words[at]))) {
        at++;
    }
    return at;
}

static bool parse_digits(struct column *column, struct slice rest, struct error *error)
{
    uint64_t precision = 0;
    uint64_t scale = 0;
    bool ok = text_parse_u64(text_trim(slice_cut(&rest, ',')), COLUMN_MAX_PRECISION, &precision) &&
              precision > 0 &&
              (rest.len == 0 || text_parse_u64(text_trim(rest), precision, &scale));
    column->precision = (uint8_t)precision;
    column->scale = (uint8_t)scale;
    return ok || fail(error,
                      "write it as decimal(10,2): up to %d digits, and how many of them "
                      "follow the point",
                      COLUMN_MAX_PRECISION);
}

/* A name from the zone database, or an offset. */
static bool is_zone(struct slice zone)
{
    for (size_t i = 0; i < zone.len; i++) {
        uint8_t byte = (uint8_t)zone.data[i];
        if (byte > 'z' || (!isalnum(byte) && (byte == '\0' || strchr("/_+-:", byte) == NULL))) {
            return false;
        }
    }
    return zone.len <= COLUMN_MAX_ZONE;
}

static bool parse_unit(struct column *column, struct slice rest, struct error *error)
{
    size_t unit = find_word(slice_cut(&rest, ','), unit_names, COUNT_OF(unit_names));
    struct slice zone = text_trim(rest);
    if (unit == COUNT_OF(unit_names) || !is_zone(zone) ||
        (zone.len > 0 && column->type != COLUMN_TIME)) {
        return fail(error, "its unit is s, ms, us or ns, and only a time has a zone, as in "
                           "time(ms,Europe/Oslo)");
    }
    column->scale = (uint8_t)(unit * DIGITS_PER_UNIT);
    if (zone.len > 0 && !text_equal_nocase(zone, slice_of_text("UTC"))) {
        memcpy(column->zone, zone.data, zone.len);
    }
    return true;
}

/* False if the word is not that of a trait from `first` on. */
static bool parse_trait(struct column *column, struct slice word, enum column_trait first)
{
    enum column_trait trait = (enum column_trait)find_word(word, trait_names, COLUMN_TRAITS);
    if (trait < first || trait == COLUMN_TRAITS) {
        return false;
    }
    struct column typed = {.type = trait == COLUMN_F32 ? COLUMN_F64 : COLUMN_I64, .trait = trait};
    if (trait == COLUMN_EMPTY || trait == COLUMN_RAW || trait == COLUMN_SPELT) {
        typed.type = COLUMN_TEXT;
    } else if (trait == COLUMN_U64) {
        typed.type = COLUMN_DECIMAL;
        typed.precision = U64_DIGITS;
    }
    column_take_type(column, &typed);
    return true;
}

bool column_parse_type(struct column *column, struct slice text, struct error *error)
{
    if (parse_trait(column, text, COLUMN_U8)) {
        return true;
    }
    struct slice rest = text;
    struct slice name = slice_cut(&rest, '(');
    enum column_type type = (enum column_type)find_word(name, type_names, COLUMN_TYPES);
    bool has_parameters = name.len < text.len;
    bool may_have_parameters = type == COLUMN_DECIMAL || column_type_has_seconds(type);
    if (type == COLUMN_TYPES ||
        (has_parameters && !(may_have_parameters && text_has_ending(rest, ")")))) {
        return fail(error, "the types are text, bytes, bool, i64, f64, decimal, date, time, "
                           "localtime, duration and json");
    }
    struct column typed = column_of(type, column->role);
    column_take_type(column, &typed);
    return !has_parameters || (type == COLUMN_DECIMAL ? parse_digits : parse_unit)(
                                  column, slice_of(rest.data, rest.len - 1), error);
}

bool column_parse_printed_type(struct column *column, struct slice text, struct error *error)
{
    /* Format 2 stores time(ns) under a word of its own. */
    return parse_trait(column, text, COLUMN_WIDE) ||
           column_parse_type(column, slice_is(text, "nanos") ? slice_of_text("time(ns)") : text,
                             error);
}

struct column column_as_read(const struct column *column)
{
    struct column read = *column;
    read.trait = column_is_packed(column) ? COLUMN_PLAIN : column->trait;
    if (column->role == COLUMN_MEAN && column_type_is_number(column->type)) {
        column_take_type(&read, &(struct column){.type = COLUMN_F64});
    } else if (column->role == COLUMN_SUM && column->type == COLUMN_DECIMAL) {
        read.precision = COLUMN_MAX_PRECISION;
    }
    return read;
}

bool column_is_like(const struct column *a, const struct column *b)
{
    return a->type == b->type &&
           (a->type != COLUMN_DECIMAL || (a->scale == b->scale && a->precision == b->precision));
}

static bool fits_doubles(const struct column *column)
{
    return column->type == COLUMN_F64 ||
           (column->type == COLUMN_I64 && column->trait != COLUMN_WIDE);
}

/* A key that is stored as text cannot be a decimal, and true and false are only words there. */
static bool can_be_key(enum column_type type, bool stored_as_text)
{
    return type != COLUMN_JSON &&
           !(stored_as_text && (type == COLUMN_DECIMAL || type == COLUMN_BOOL));
}

bool column_widen(struct column *column, const struct column *other, bool stored_as_text)
{
    if (other->trait == COLUMN_EMPTY) {
        return true;
    }
    if (column->trait == COLUMN_EMPTY) {
        bool suits = !column_is_key(column) || can_be_key(other->type, stored_as_text);
        column_take_type(column, suits ? other : &(struct column){.type = COLUMN_TEXT});
        return true;
    }
    if (column_is_like(column, other)) {
        column->scale = MAX(column->scale, other->scale);
        column->trait = other->trait == COLUMN_WIDE ? COLUMN_WIDE : column->trait;
        return true;
    }
    if (stored_as_text && fits_doubles(column) && fits_doubles(other)) {
        column->type = COLUMN_F64;
        return true;
    }
    return stored_as_text && column->type == COLUMN_TEXT;
}

void column_join(struct column *column, const struct column *other)
{
    if (!column_widen(column, other, true)) {
        column_take_type(column, &(struct column){.type = COLUMN_TEXT});
    }
}
