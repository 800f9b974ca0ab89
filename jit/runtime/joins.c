#include "jit/runtime/joins.h"

#include <math.h>
#include <yakjob/fields.h>

#include "api/common/records/number_text.h"
#include "jit/fields/convert.h"
#include "jit/fields/reader.h"
#include "jit/fields/scratch.h"
#include "jit/lookup/lookups.h"
#include "jit/sandbox/port.h"

enum {
    /* A key in a column of doubles is looked for with up to this many decimals. */
    MAX_PADDED_DECIMALS = 6
};

static struct reader reader;

/* What read_field gave last. */
static struct {
    uint64_t moment;
    const struct job_table *table;
    const struct field *field;
    struct slice text;
} last;

bool joins_append_source(struct buffer *out, struct slice text)
{
    if (last.field == NULL || last.moment != port_moment() || !slice_equal(last.text, text)) {
        return false;
    }
    buffer_printf(out, " in column \"%s\" of %s", text_show(last.field->path).text,
                  catalog_show(last.table).text);
    return true;
}

uint32_t yak_table(const char *table)
{
    return catalog_find("yak_table", table, false)->id;
}

static struct field *field_of(const char *function, struct job_table *table, const char *name)
{
    if (name == NULL) {
        port_fail("%s was given NULL for a name; is a parameter missing?", function);
    }
    /* A new name may free the fields of the table. */
    last.field = NULL;
    return catalog_field(table, name);
}

/* A copy, which the next look-up leaves alone. */
static struct yak_text read_field(struct job_table *table, struct slice key, struct slice value,
                                  struct field *field)
{
    if (value.data == NULL) {
        return yak_text_of(NULL, 0);
    }
    reader_start(&reader, table, key, value);
    struct slice text = scratch_copy_brief(reader_field(&reader, field));
    last.moment = port_moment();
    last.table = table;
    last.field = field;
    last.text = text;
    return yak_text_of(text.data, text.len);
}

struct yak_text yak_field_of(const char *table, struct yak_text value, const char *name)
{
    struct job_table *found = catalog_find("yak_field_of", table, false);
    return read_field(found, slice_of(NULL, 0), slice_of(value.data, value.len),
                      field_of("yak_field_of", found, name));
}

/* Without exactly one, no text could be a key, and every look-up would miss in silence. */
static struct column *key_column(const struct job_table *table)
{
    struct column *key = NULL;
    size_t count = 0;
    for (size_t i = 0; i < table->schema.count; i++) {
        if (column_is_key(&table->schema.columns[i])) {
            key = &table->schema.columns[i];
            count++;
        }
    }
    if (count != 1) {
        port_fail("yak_lookup_field needs a table with one key column, and %s has %zu; %s",
                  catalog_show(table).text, count,
                  table->schema.layout == SCHEMA_ROWS
                      ? "declare its rows with one"
                      : "load it with --key, or use yak_lookup and yak_field_of");
    }
    return key;
}

/* The key as the table stores it. Empty if the text is not of the key's type. */
static struct slice stored_key(const struct job_table *table, struct yak_text text)
{
    static struct buffer key;
    key.len = 0;
    struct column *column = catalog_is_open(table) ? NULL : key_column(table);
    enum schema_layout layout = table->schema.layout;
    bool is_typed = column != NULL && (layout == SCHEMA_ROWS || layout == SCHEMA_PLAIN);
    struct cell cell = {.type = is_typed ? column->type : COLUMN_TEXT,
                        .text = slice_of(text.data, text.len)};
    if (text.data == NULL || (cell.type != COLUMN_TEXT && !convert_text(cell.text, NULL, &cell))) {
        return slice_of(NULL, 0);
    }
    if (layout == SCHEMA_ROWS) {
        row_encode_key(&(struct schema){.layout = SCHEMA_ROWS, .columns = column, .count = 1},
                       &cell, &key);
    } else if (cell.type == COLUMN_TEXT) {
        /* The text may be the answer to the last look-up. */
        buffer_append(&key, cell.text);
    } else {
        uint64_t bits = cell.type == COLUMN_F64 ? load_u64(&cell.f64) : (uint64_t)cell.i64;
        buffer_append(&key, slice_of(&(uint64_t){__builtin_bswap64(bits)}, sizeof bits));
    }
    return buffer_slice(&key);
}

/* One number's bytes may be another's in another form, so the record's own key cell decides. */
static struct slice find_by_bits(struct job_table *table, struct slice key, uint64_t bits)
{
    struct slice value = lookups_find(table->id, slice_of(&bits, sizeof bits));
    if (value.data == NULL) {
        return value;
    }
    reader_start(&reader, table, key, value);
    struct slice cell = reader_field(&reader, catalog_field(table, key_column(table)->name.data));
    return slice_equal(cell, key) ? value : slice_of(NULL, 0);
}

/* The columns of CSV and JSON do not say whether a load has stored their keys as numbers. */
static struct slice find_as_number(struct job_table *table, struct slice key)
{
    struct slice value = {0};
    double real;
    if (!number_text_read_f64(key, &real)) {
        return value;
    }
    uint64_t natural;
    if (text_parse_u64(key, UINT64_MAX, &natural)) {
        value = find_by_bits(table, key, __builtin_bswap64(natural));
    }
    int64_t integer;
    if (value.data == NULL && number_text_read_i64(key, &integer)) {
        value = find_by_bits(table, key, (uint64_t)integer);
    }
    return value.data != NULL ? value : find_by_bits(table, key, load_u64(&real));
}

static struct slice find_spelt(struct job_table *table, struct slice key)
{
    struct slice value = lookups_find(table->id, key);
    return value.data != NULL ? value : find_as_number(table, key);
}

/* Digits that start with a zero are a code, as they are to a load. */
static bool is_code(struct slice key)
{
    return key.len >= 2 && key.data[0] == '0' && key.data[1] >= '0' && key.data[1] <= '9';
}

/* In a column of numbers that are stored as text, 1 and 1.0 are one key. */
static struct slice find_respelt(struct job_table *table, struct slice key)
{
    enum column_type type = key_column(table)->type;
    char spelt[NUMBER_TEXT_ROOM + 1 + MAX_PADDED_DECIMALS];
    size_t len = 0;
    int64_t integer;
    double real;
    if ((type != COLUMN_I64 && type != COLUMN_F64) || is_code(key)) {
        return slice_of(NULL, 0);
    }
    if (number_text_read_i64(key, &integer)) {
        len = number_text_write_i64(integer, spelt);
    } else if (number_text_read_f64(key, &real) && (type == COLUMN_F64 || fabs(real) < 1000)) {
        /* Below 1000 are those such as 1.000, which are no integers to the reader. */
        len = number_text_write_f64(real, spelt);
    }
    struct slice value = {0};
    if (len > 0 && !slice_equal(key, slice_of(spelt, len))) {
        value = find_spelt(table, slice_of(spelt, len));
    }
    if (value.data != NULL || len == 0 || type != COLUMN_F64 || memchr(spelt, 'e', len) != NULL) {
        return value;
    }
    const char *point = memchr(spelt, '.', len);
    if (point == NULL) {
        point = &spelt[len];
        spelt[len++] = '.';
    }
    while (value.data == NULL && spelt + len <= point + MAX_PADDED_DECIMALS) {
        spelt[len++] = '0';
        value = lookups_find(table->id, slice_of(spelt, len));
    }
    return value;
}

struct yak_text yak_lookup_field(const char *table, struct yak_text key, const char *name)
{
    struct job_table *found = catalog_find("yak_lookup_field", table, false);
    struct slice stored = stored_key(found, key);
    struct slice value = lookups_find(found->id, stored);
    enum schema_layout layout = found->schema.layout;
    if (value.data == NULL && (layout == SCHEMA_CSV || layout == SCHEMA_JSON) &&
        !catalog_is_open(found)) {
        value = find_as_number(found, stored);
        value = value.data != NULL ? value : find_respelt(found, stored);
    }
    return read_field(found, stored, value, field_of("yak_lookup_field", found, name));
}
