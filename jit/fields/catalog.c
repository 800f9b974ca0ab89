#include "jit/fields/catalog.h"

#include <inttypes.h>
#include <stdio.h>

#include "jit/fields/scratch.h"
#include "jit/sandbox/port.h"

#define FNV_PRIME 16777619U

enum {
    /* A mapper may make up names without end. */
    MAX_FIELDS = 2 * SCHEMA_MAX_COLUMNS
};

static struct {
    struct slice unread;
    struct job_table *tables;
    size_t count;
    size_t capacity;
    size_t input_count;
} catalog;

void catalog_init(struct slice tables)
{
    catalog.unread = tables;
}

/* JSON names its own members, and most types of CSV are only a description. */
static uint32_t fingerprint_of(const struct schema *schema)
{
    if (schema->layout == SCHEMA_NONE || schema->layout == SCHEMA_JSON) {
        return 0;
    }
    uint32_t hash = schema->layout;
    for (const struct column *at = schema->columns; at < schema->columns + schema->count; at++) {
        uint32_t kind = at->type * COLUMN_ROLES + at->role;
        kind += at->type == COLUMN_DECIMAL ? (uint32_t)at->scale << 8 : 0;
        kind += schema_holds_tuples(schema) ? (at->trait + COLUMN_TRAITS * at->scale) << 16 : 0;
        if (schema->layout == SCHEMA_CSV) {
            kind = column_type_is_string(at->type) ? at->type : COLUMN_TEXT;
        }
        hash = (hash ^ kind ^ UINT16_MAX) * FNV_PRIME;
        for (size_t i = 0; i < at->name.len; i++) {
            hash = (hash ^ (uint8_t)at->name.data[i]) * FNV_PRIME;
        }
    }
    return hash;
}

static void read_table(struct slice *rest, struct job_table *table)
{
    struct table_order order;
    memcpy(&order, rest->data, sizeof order);
    *rest = slice_after(*rest, sizeof order);
    struct slice name = {0};
    struct slice columns = {0};
    slice_take_sized(rest, &name);
    slice_take_sized(rest, &columns);
    *table = (struct job_table){.id = order.id, .is_input = order.is_input != 0};
    table->name = memory_copy(name);
    snprintf(table->number, sizeof table->number, "%" PRIu32, order.id);
    struct error error;
    if (!schema_parse(&table->schema, columns, &error)) {
        port_fail("the columns of %s cannot be read: %s", catalog_show(table).text, error.message);
    }
    table->fingerprint = fingerprint_of(&table->schema);
    /* Read as text, a decimal's 1.000 may be a thousand, and a large double is another integer. */
    for (size_t i = 0; i < table->schema.count; i++) {
        const struct column *column = &table->schema.columns[i];
        if (column->type == COLUMN_DECIMAL ||
            (column->type == COLUMN_I64 && column_is_key(column) && !table->is_input)) {
            scratch_track_origins();
        }
    }
}

static void read_tables(void)
{
    while (catalog.unread.len > 0) {
        catalog.tables = memory_reserve(catalog.tables, &catalog.capacity, catalog.count + 1,
                                        sizeof *catalog.tables);
        struct job_table *table = &catalog.tables[catalog.count++];
        read_table(&catalog.unread, table);
        catalog.input_count += table->is_input;
    }
}

size_t catalog_input_count(void)
{
    read_tables();
    return catalog.input_count;
}

struct job_table *catalog_input(uint32_t place)
{
    if (place >= catalog_input_count()) {
        port_fail("the record is from input %" PRIu32 ", and the job has only %zu; give a reduce "
                  "stage all the map stage's inputs in yak.inputs",
                  place + 1, catalog.input_count);
    }
    return &catalog.tables[place];
}

bool catalog_is_called(const struct job_table *table, const char *name)
{
    return name[0] != '\0' && (strcmp(name, table->name) == 0 || strcmp(name, table->number) == 0);
}

struct shown catalog_show(const struct job_table *table)
{
    struct shown shown = {"the input"};
    if (table->name[0] != '\0') {
        snprintf(shown.text, sizeof shown.text, "table \"%.200s\"",
                 text_show(slice_of_text(table->name)).text);
    } else if (table->id != UINT32_MAX) {
        snprintf(shown.text, sizeof shown.text, "table %s", table->number);
    }
    return shown;
}

static _Noreturn void refuse_table(const char *function, const char *name, bool is_input)
{
    struct buffer known = {0};
    for (const struct job_table *at = catalog.tables; at < catalog.tables + catalog.count; at++) {
        if (at->is_input == is_input) {
            buffer_printf(&known, "%s%s", known.len > 0 ? ", " : "", catalog_show(at).text);
        }
    }
    port_fail("%s was given \"%s\", which is not %s; it has %s", function,
              text_show(slice_of_text(name)).text,
              is_input ? "an input of the job" : "a look-up table of the job (see --lookup)",
              known.len > 0 ? buffer_text(&known) : "none");
}

struct job_table *catalog_find(const char *function, const char *name, bool is_input)
{
    if (name == NULL) {
        port_fail("%s was given NULL for a table; is a parameter missing?", function);
    }
    read_tables();
    for (struct job_table *at = catalog.tables; at < catalog.tables + catalog.count; at++) {
        if (at->is_input == is_input && catalog_is_called(at, name)) {
            return at;
        }
    }
    refuse_table(function, name, is_input);
}

/* The one of exactly that name, else one in any letter case, else NULL. Counts all of those. */
static const struct column *find_column(const struct job_table *table, struct slice name,
                                        size_t *spellings)
{
    const struct schema *schema = &table->schema;
    const struct column *exact = schema_find(schema, name);
    const struct column *found = NULL;
    for (const struct column *at = schema->columns; at < schema->columns + schema->count; at++) {
        if (!text_equal_nocase(at->name, name)) {
            continue;
        }
        /* In JSON each record decides, just as it does where the table has no columns. */
        if (found != NULL && exact == NULL && schema->layout != SCHEMA_JSON) {
            port_fail("\"%s\" could be the column \"%s\" or \"%s\" of %s; write it exactly",
                      text_show(name).text, text_show(found->name).text, text_show(at->name).text,
                      catalog_show(table).text);
        }
        found = at;
        ++*spellings;
    }
    return exact != NULL ? exact : found;
}

/* A json column, and in JSON any column, may also be the first step of a path. */
static const struct column *column_for(const struct job_table *table, struct slice name,
                                       size_t *spellings)
{
    for (struct slice step = name;;) {
        const struct column *column = find_column(table, step, spellings);
        if (column != NULL && (step.len == name.len || column->type == COLUMN_JSON ||
                               table->schema.layout == SCHEMA_JSON)) {
            return column;
        }
        const char *dot = memrchr(step.data, '.', step.len);
        if (dot == NULL) {
            return NULL;
        }
        step.len = (size_t)(dot - step.data);
    }
}

static bool is_verbatim(enum column_type type, enum schema_layout layout)
{
    if (type == COLUMN_TEXT && layout != SCHEMA_JSON) {
        return true;
    }
    return !scratch_tracks_origins() &&
           (type == COLUMN_TEXT || type == COLUMN_I64 || type == COLUMN_F64 ||
            (type == COLUMN_JSON && layout == SCHEMA_JSON));
}

/*
 * In JSON, each record may spell a name in its own way, or reach it through another member. And
 * only the record tells whether a cell was a string.
 */
static bool is_settled_by_cell(const struct job_table *table, const struct field *field,
                               const struct column *column)
{
    const char *dot = memrchr(column->name.data, '.', column->name.len);
    size_t spellings = 0;
    return field->is_spelt && (field->inner_path.data == NULL || column->type == COLUMN_JSON) &&
           (column_type_is_number(column->type) || !scratch_tracks_origins()) &&
           (dot == NULL ||
            column_for(table, slice_of(column->name.data, (size_t)(dot - column->name.data)),
                       &spellings) == NULL);
}

static struct field *field_new(struct job_table *table, struct slice asked)
{
    bool is_optional = asked.data[0] == CATALOG_OPTIONAL_MARK;
    struct slice name = slice_after(asked, is_optional);
    struct field *field = memory_new(1, sizeof *field);
    char *path = memory_copy(name);
    field->name = slice_of(memory_copy(asked), asked.len);
    field->path = slice_of(path, name.len);
    field->sighting = is_optional ? SIGHTING_WHOLE : SIGHTING_UNASKED;
    field->type = COLUMN_JSON;
    if (catalog_is_open(table)) {
        field->is_verbatim = !scratch_tracks_origins();
        return field;
    }
    /* Only now has the table its last address. */
    if (table->decoder.schema == NULL && !schema_stores_text(&table->schema)) {
        decoder_init(&table->decoder, &table->schema);
    }
    size_t spellings = 0;
    const struct column *column = column_for(table, name, &spellings);
    if (column == NULL && !is_optional) {
        port_fail("%s has no column \"%s\"; it has %s", catalog_show(table).text,
                  text_show(name).text, schema_show_names(&table->schema).text);
    }
    field->column = column != NULL ? (size_t)(column - table->schema.columns) : CATALOG_NO_COLUMN;
    field->is_spelt = spellings == 1;
    if (column != NULL && field->is_spelt) {
        memcpy(path, column->name.data, column->name.len);
    }
    /* That a column exists is known, so only a path into it is worth a report. */
    if (column != NULL && column->name.len == name.len) {
        field->sighting = SIGHTING_WHOLE;
        field->type = column->type;
    } else if (column != NULL) {
        field->inner_path = slice_after(field->path, column->name.len + 1);
    }
    field->is_verbatim = is_verbatim(field->type, table->schema.layout);
    field->suits_vector = column != NULL && (table->schema.layout != SCHEMA_JSON ||
                                             is_settled_by_cell(table, field, column));
    return field;
}

static struct field *field_at(const struct keymap *fields, uint32_t offset)
{
    const struct keymap_entry *entry = keymap_at(fields, offset);
    struct field *field;
    memcpy((void *)&field, entry->fields, sizeof(struct field *));
    return field;
}

struct field *catalog_asked(const struct job_table *table, size_t index)
{
    return field_at(&table->fields, table->fields.entries[index]);
}

static void forget_fields(struct job_table *table)
{
    for (size_t i = 0; i < table->fields.count; i++) {
        struct field *field = catalog_asked(table, i);
        free((void *)field->name.data);
        free((void *)field->path.data);
        free(field);
    }
    keymap_clear(&table->fields);
    memset((void *)table->recent, 0, sizeof table->recent);
}

struct field *catalog_resolve(struct job_table *table, const char *name)
{
    if (table->fields.count == MAX_FIELDS) {
        forget_fields(table);
    }
    uint32_t offset = keymap_find(&table->fields, slice_of_text(name));
    struct field *field = field_at(&table->fields, offset);
    if (field == NULL) {
        field = field_new(table, slice_of_text(name));
        struct keymap_entry *entry = keymap_at(&table->fields, offset);
        memcpy(entry->fields, (const void *)&field, sizeof(struct field *));
    }
    table->recent[(uintptr_t)name % CATALOG_RECENT] = field;
    return field;
}
