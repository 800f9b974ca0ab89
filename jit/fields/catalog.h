/* The job's tables, and what each name that the mapper asks for means in them. */
#pragma once

#include "api/common/base/text.h"
#include "api/common/records/decoder.h"
#include "jit/combine/keymap.h"
#include "jit/protocol/messages.h"

enum {
    CATALOG_RECENT = 256
};

/* yak_optional puts this before a name, and so does the Rust crate. */
#define CATALOG_OPTIONAL_MARK '\1'
/* For an optional name that the table lacks. */
#define CATALOG_NO_COLUMN SIZE_MAX

struct field {
    /* As it was asked for, with any mark. Owned, with a NUL after it. */
    struct slice name;
    /* Unless the table has no columns. */
    size_t column;
    /* The name without a mark. Owned. */
    struct slice path;
    /* The end of that, if it goes into its column; else null. */
    struct slice inner_path;
    /* That of the column; json for a path, and where there are no columns. */
    enum column_type type;
    /* Where it is stored as text, that is all that the mapper needs. */
    bool is_verbatim;
    /* The cell of its column is all that it takes to find it. */
    bool suits_vector;
    /* For JSON: only one column fits the path's first step, which is now spelt as that is. */
    bool is_spelt;
    /* For JSON: how far the name has led in any record, as the daemon knows it. */
    enum sighting sighting;
    /* What yak_field gave at that moment. Its address tells a message which field a text is of. */
    struct slice given;
    uint64_t given_at;
};

struct job_table {
    uint32_t id;
    bool is_input;
    char number[12];
    /* Owned, and empty if it has none. */
    const char *name;
    struct schema schema;
    /* For a layout that is neither CSV nor JSON. */
    struct decoder decoder;
    /* Equal for tables whose records are read in the same way. */
    uint32_t fingerprint;

    /* An entry's first two fields are the address of its `struct field`. */
    struct keymap fields;
    /* By the address at which the mapper had the name. That memory may hold another by now. */
    struct field *recent[CATALOG_RECENT];
    /* For JSON without columns; see sightings.h. */
    struct members *members;
};

/* From ORDER_LOAD, which must last. It is read when a table is first asked for. */
void catalog_init(struct slice tables);
size_t catalog_input_count(void);
struct job_table *catalog_input(uint32_t place);
/* By name or number. Fails the job, in the name of `function`, if it has no such table. */
struct job_table *catalog_find(const char *function, const char *name, bool is_input);

bool catalog_is_called(const struct job_table *table, const char *name);
/* For messages: `table "flights"`, `table 7` or `the input`. */
struct shown catalog_show(const struct job_table *table);

/* Its records are taken for JSON, and nothing says which members they have. */
static inline bool catalog_is_open(const struct job_table *table)
{
    return table->schema.count == 0;
}

/* Those that the mapper has asked for; `index` is below table->fields.count. */
struct field *catalog_asked(const struct job_table *table, size_t index);
struct field *catalog_resolve(struct job_table *table, const char *name);

/* Valid until the next call. Fails the job if the table has columns, and a required name is none.
 */
static inline struct field *catalog_field(struct job_table *table, const char *name)
{
    struct field *field = table->recent[(uintptr_t)name % CATALOG_RECENT];
    if (field == NULL || strcmp(field->name.data, name) != 0) {
        return catalog_resolve(table, name);
    }
    return field;
}
