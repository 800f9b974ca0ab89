/*
 * A table's columns, and how its records hold them. Its text form is what tables store and messages
 * carry: the layout on one line, then "TYPE ROLE NAME" for each column. docs/protocol.md has it.
 */
#pragma once

#include "api/common/records/column.h"

enum {
    SCHEMA_MAX_COLUMNS = 4096,
    SCHEMA_MAX_NAME = 1000
};

enum schema_layout {
    /* Nothing is known of the values. The text form is empty, or "numbered". */
    SCHEMA_NONE,
    /* The value is a row of comma-separated CSV with all the columns. */
    SCHEMA_CSV,
    /* The value is JSON, and the columns are its members. Without columns, it may have any. */
    SCHEMA_JSON,
    /* One column is the whole value. Another may be the key. Numbers are 8 bytes. */
    SCHEMA_PLAIN,
    /* As a mapper or a client declares them; see row.h. */
    SCHEMA_ROWS,
    /* The gateway's tuples; see tarantool_row.h and scalephant_row.h. */
    SCHEMA_TARANTOOL,
    SCHEMA_SCALEPHANT,
    SCHEMA_LAYOUTS,
};

/* A zeroed one is SCHEMA_NONE. */
struct schema {
    enum schema_layout layout;
    struct column *columns;
    size_t count;
    size_t capacity;
    /* With SCHEMA_NONE, or rows without a key column or a role: the keys are row numbers. */
    bool is_numbered;
    /* A client declared them, so they outlast the records. The text form does not have this. */
    bool is_created;
};

/* Whether it says nothing of a table, not even of its keys. */
static inline bool schema_is_blank(const struct schema *schema)
{
    return schema->layout == SCHEMA_NONE && !schema->is_numbered;
}

/* Whether its keys are its key columns, in the form of row.h. */
static inline bool schema_declares_keys(const struct schema *schema)
{
    return schema->layout == SCHEMA_ROWS && !schema->is_numbered;
}

static inline bool schema_stores_text(const struct schema *schema)
{
    return schema->layout == SCHEMA_CSV || schema->layout == SCHEMA_JSON;
}

/* Whether its records and their keys are the gateway's, which its columns only describe. */
static inline bool schema_holds_tuples(const struct schema *schema)
{
    return schema->layout == SCHEMA_TARANTOOL || schema->layout == SCHEMA_SCALEPHANT;
}

/* Whether users name its columns and their types, which no file then changes. */
static inline bool schema_is_declared(const struct schema *schema)
{
    return schema->layout == SCHEMA_ROWS || schema_holds_tuples(schema);
}

/* Leaves it zeroed. */
void schema_fini(struct schema *schema);
/* Copies the name, and gives the type its default parameters. The column stays where it is until
 * the next is added. */
struct column *schema_add(struct schema *schema, struct slice name, enum column_type type,
                          enum column_role role);
struct column *schema_add_copy(struct schema *schema, const struct column *column);
/* Adds a column without a type yet for a member of JSON. NULL if that is beyond the limits. */
struct column *schema_add_member(struct schema *schema, struct slice name);
/* Into a zeroed schema. */
void schema_copy(struct schema *schema, const struct schema *other);
/* The same, with the types under which stored text is read as it was written. */
void schema_copy_as_written(struct schema *schema, const struct schema *other);
/* The same, with only the key columns. */
void schema_copy_keys(struct schema *schema, const struct schema *other);
size_t schema_count_keys(const struct schema *schema);
/* NULL if it has no key column. */
const struct column *schema_first_key(const struct schema *schema);
/* Whether a table with these columns gives its rows numbers, as they have no keys of their own. */
bool schema_numbers_rows(const struct schema *schema);
/* Whether a column adds up rows with equal keys, or takes their least or greatest. */
bool schema_aggregates(const struct schema *schema);
/* The column of exactly that name, or NULL. */
const struct column *schema_find(const struct schema *schema, struct slice name);
/* The same, or else the first whose name differs only in the case of ASCII letters. */
const struct column *schema_find_any_case(const struct schema *schema, struct slice name);
/*
 * Gives each column of `to` the index of one in `from`, by its exact name or else in any case, or
 * SIZE_MAX. Adds those of `from` that are left over to `surplus`.
 */
void schema_pair_names(const struct schema *to, const struct schema *from, size_t *sources,
                       struct schema *surplus);

/* The limits, that no name is repeated, and that types and roles suit the layout. */
bool schema_check(const struct schema *schema, struct error *error);
/* Into a zeroed schema, which must be finished even if this fails. It calls schema_check. */
bool schema_parse(struct schema *schema, struct slice text, struct error *error);
/*
 * The same for columns as users declare them, "id i64 key, 'unit price' decimal(10,2)", which give
 * rows. It does not call schema_check.
 */
bool schema_parse_declaration(struct schema *schema, struct slice text, struct error *error);
/*
 * Makes the named columns, such as "city, 'opened on' desc", the key, and no other. They change
 * places with each other to come in that order.
 */
bool schema_set_key(struct schema *schema, struct slice names, struct error *error);
/* Appends the text form. */
void schema_print(const struct schema *schema, struct buffer *out);

/* The names with commas between them, for a message; cut short with "..." if there are many. */
struct column_names {
    char text[360];
};

struct column_names schema_show_names(const struct schema *schema);

/*
 * Makes `schema` describe its own records together with those of `added`. False, and unchanged, if
 * no schema can. Neither is SCHEMA_NONE.
 */
bool schema_join(struct schema *schema, const struct schema *added);
