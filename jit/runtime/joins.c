#include "jit/runtime/joins.h"

#include <yakjob/fields.h>

#include "api/common/records/key_type.h"
#include "api/common/records/numeral.h"
#include "api/common/records/tarantool_row.h"
#include "jit/fields/join_key.h"
#include "jit/fields/reader.h"
#include "jit/fields/scratch.h"
#include "jit/lookup/lookups.h"
#include "jit/sandbox/port.h"

#define MAX_COPIED_BYTES (64 * KIB)

static struct reader reader;

/* The look-up whose record the reader has, since a join mostly reads several of its fields. */
static struct {
    /* NULL if there is none. */
    const struct job_table *table;
    uint64_t moment;
    struct buffer text;
    enum column_type origin;
    struct buffer key;
    /* A copy, which other look-ups leave alone. */
    struct buffer value;
} sought;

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
static struct yak_text read_field(struct field *field)
{
    if (reader.value.data == NULL) {
        return yak_text_of(NULL, 0);
    }
    struct slice text = reader_field(&reader, field);
    text = scratch_copy(text, scratch_origin(text));
    last.moment = port_moment();
    last.table = reader.table;
    last.field = field;
    last.text = text;
    return yak_text_of(text.data, text.len);
}

struct yak_text yak_field_of(const char *table, struct yak_text value, const char *name)
{
    struct job_table *found = catalog_find("yak_field_of", table, false);
    sought.table = NULL;
    reader_start(&reader, found, slice_of(NULL, 0), slice_of(value.data, value.len));
    return read_field(field_of("yak_field_of", found, name));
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
    if (count > 1) {
        port_fail("yak_lookup_field needs a table with one key column, and %s has %zu; make it an "
                  "input, and join with yak_emit_record",
                  catalog_show(table).text, count);
    }
    if (count == 0) {
        port_fail("yak_lookup_field needs a table with one key column, and %s has none; %s",
                  catalog_show(table).text,
                  schema_is_declared(&table->schema)
                      ? "declare its rows with one"
                      : "load it with --key, or use yak_lookup and yak_field_of");
    }
    return key;
}

/* False if no cell of the column has the text's value. */
static bool read_key(const struct job_table *table, const struct column *column, struct slice text,
                     struct cell *cell)
{
    if (column_type_is_string(column->type)) {
        *cell = (struct cell){.type = column->type, .text = text};
        return true;
    }
    if (column_type_is_number(column->type)) {
        enum column_type origin = scratch_origin(text);
        /* What the load of the table would have taken for a code, such as 007, is one. */
        if (schema_stores_text(&table->schema) && !column_type_is_number(origin) &&
            numeral_read(text).kind == NUMERAL_TEXT) {
            return false;
        }
        text = join_key_spell(text, origin == COLUMN_F64 ? COLUMN_F64 : COLUMN_DECIMAL);
    }
    return cell_read(cell, column, text, NULL) && !cell->is_null;
}

/* Appends the key as the table would store it, or nothing if it cannot have that key. */
static void encode_key(const struct job_table *table, struct key_coding coding, struct slice text,
                       struct buffer *key)
{
    struct column *column = catalog_is_open(table) ? NULL : key_column(table);
    struct cell cell;
    if (column != NULL && text.data != NULL && table->schema.layout == SCHEMA_TARANTOOL) {
        if (read_key(table, column, text, &cell)) {
            struct error ignored;
            tarantool_row_encode_key_part(column, &cell, key, &ignored);
        }
    } else if (text.data == NULL || column == NULL || coding.form == KEY_BYTES) {
        buffer_append(key, text);
    } else if (coding.form == KEY_DECLARED) {
        if (read_key(table, column, text, &cell)) {
            struct schema alone = {.layout = SCHEMA_ROWS, .columns = column, .count = 1};
            row_encode_key(&alone, &cell, key);
        }
    } else if (read_key(table, &(struct column){.type = coding.type}, text, &cell)) {
        if (coding.form == KEY_TEXT || cell.nanos == 0) {
            key_value_encode(&cell, coding.form, key);
        }
    }
}

/* CSV and JSON keep a key as their file spelt it, which for an integer is always the shortest. */
static struct slice find_spelt(uint32_t id, enum column_type type, struct slice given,
                               struct slice shortest)
{
    /* `given` may be the answer to the last look-up, which the next one overwrites. */
    bool is_shortest = slice_equal(given, shortest);
    struct slice value = lookups_find(id, given);
    if (value.data == NULL && !is_shortest) {
        value = lookups_find(id, shortest);
    }
    if (value.data == NULL && shortest.len > 0 && type != COLUMN_I64) {
        value = lookups_find(id, lookups_respell(id, shortest));
    }
    return value;
}

static void start_on_record(struct job_table *table, struct slice text)
{
    enum column_type origin = scratch_origin(text);
    if (sought.table == table && sought.moment == port_moment() && sought.origin == origin &&
        text.len > 0 && slice_equal(buffer_slice(&sought.text), text)) {
        return;
    }
    sought.table = table;
    sought.moment = port_moment();
    sought.origin = origin;
    buffer_set(&sought.text, text);
    sought.key.len = 0;
    struct key_coding coding = lookups_key_coding(table->id);
    encode_key(table, coding, text, &sought.key);
    struct slice key = buffer_slice(&sought.key);
    struct slice value = coding.form == KEY_TEXT ? find_spelt(table->id, coding.type, text, key)
                                                 : lookups_find(table->id, key);
    if (value.len > MAX_COPIED_BYTES) {
        sought.table = NULL;
    } else if (value.len > 0) {
        buffer_set(&sought.value, value);
        value = buffer_slice(&sought.value);
    }
    reader_start(&reader, table, key, value);
}

struct yak_text yak_lookup_field(const char *table, struct yak_text key, const char *name)
{
    struct job_table *found = catalog_find("yak_lookup_field", table, false);
    start_on_record(found, slice_of(key.data, key.data != NULL ? key.len : 0));
    return read_field(field_of("yak_lookup_field", found, name));
}
