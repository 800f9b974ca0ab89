/* Fields of the records in look-up tables. */
#include <yakjob/fields.h>

#include "jit/fields/reader.h"
#include "jit/fields/scratch.h"
#include "jit/lookup/lookups.h"
#include "jit/sandbox/port.h"

static struct reader reader;

uint32_t yak_table(const char *table)
{
    return catalog_find("yak_table", table, false)->id;
}

static struct field *field_of(const char *function, struct job_table *table, const char *name)
{
    if (name == NULL) {
        port_fail("%s was given NULL for a name; is a parameter missing?", function);
    }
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

static bool read_cell(struct yak_text text, struct cell *cell)
{
    switch (cell->type) {
    case COLUMN_I64:
        return yak_to_i64(text, &cell->i64);
    case COLUMN_F64:
        return yak_to_f64(text, &cell->f64);
    case COLUMN_TIME:
        return yak_to_time(text, NULL, &cell->i64);
    default:
        cell->text = slice_of(text.data, text.len);
        return true;
    }
}

/* The key as the table stores it. Empty if the text is not of the key's type. */
static struct slice stored_key(const struct job_table *table, struct yak_text text)
{
    static struct buffer key;
    key.len = 0;
    struct column *column = catalog_is_open(table) ? NULL : key_column(table);
    enum schema_layout layout = table->schema.layout;
    bool is_typed = column != NULL && (layout == SCHEMA_ROWS || layout == SCHEMA_PLAIN);
    struct cell cell = {.type = is_typed ? column->type : COLUMN_TEXT};
    if (text.data == NULL || !read_cell(text, &cell)) {
        return slice_of(NULL, 0);
    }
    if (layout == SCHEMA_ROWS) {
        row_encode_key(&(struct schema){SCHEMA_ROWS, column, 1, 1}, &cell, &key);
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
    struct yak_text text = yak_text_of(key.data, key.len);
    struct slice value = {0};
    double real;
    if (!yak_to_f64(text, &real)) {
        return value;
    }
    uint64_t natural;
    if (text_parse_u64(key, UINT64_MAX, &natural)) {
        value = find_by_bits(table, key, __builtin_bswap64(natural));
    }
    int64_t integer;
    if (value.data == NULL && yak_to_i64(text, &integer)) {
        value = find_by_bits(table, key, (uint64_t)integer);
    }
    return value.data != NULL ? value : find_by_bits(table, key, load_u64(&real));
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
    }
    return read_field(found, stored, value, field_of("yak_lookup_field", found, name));
}
