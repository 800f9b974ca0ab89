/*
 * A table's columns, and how its records hold them. Its text form is what tables store and messages
 * carry: the layout on one line, then "TYPE ROLE NAME" for each column. docs/protocol.md has it.
 */
#pragma once

#include "api/common/base/buffer.h"
#include "api/common/base/error.h"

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
    /* As a mapper declares them; see row.h. */
    SCHEMA_ROWS,
    SCHEMA_LAYOUTS,
};

/* The numbers of these two are stored in rows. */
enum column_type {
    COLUMN_TEXT,
    COLUMN_I64,
    COLUMN_F64,
    COLUMN_TIME,
    COLUMN_TYPES,
};

enum column_role {
    COLUMN_LAST,
    COLUMN_SUM,
    COLUMN_MIN,
    COLUMN_MAX,
    COLUMN_MEAN,
    COLUMN_KEY,
    COLUMN_KEY_DESC,
    COLUMN_ROLES,
};

struct column {
    /* Owned, with a NUL after it. It may be empty. */
    struct slice name;
    enum column_type type;
    enum column_role role;
    /*
     * Where cells are stored as text: it has an integer that a double would round, or a time with
     * nanoseconds. The text form then calls its type "wide" or "nanos".
     */
    bool is_precise;
};

/* A zeroed one is SCHEMA_NONE. */
struct schema {
    enum schema_layout layout;
    struct column *columns;
    size_t count;
    size_t capacity;
    /* Only with SCHEMA_NONE: the keys are row numbers, as those of loaded lines are. */
    bool is_numbered;
};

/* Whether it says nothing of a table, not even of its keys. */
static inline bool schema_is_blank(const struct schema *schema)
{
    return schema->layout == SCHEMA_NONE && !schema->is_numbered;
}

static inline bool column_is_key(const struct column *column)
{
    return column->role >= COLUMN_KEY;
}

const char *column_type_name(enum column_type type);
const char *column_role_name(enum column_role role);

/* Leaves it zeroed. */
void schema_fini(struct schema *schema);
/* Copies the name. The column stays where it is until the next is added. */
struct column *schema_add(struct schema *schema, struct slice name, enum column_type type,
                          enum column_role role);
struct column *schema_add_copy(struct schema *schema, const struct column *column);
/* Into a zeroed schema. */
void schema_copy(struct schema *schema, const struct schema *other);
/* The column of exactly that name, or NULL. */
const struct column *schema_find(const struct schema *schema, struct slice name);

/* The limits, that no name is repeated, and that types and roles suit the layout. */
bool schema_check(const struct schema *schema, struct error *error);
/* Into a zeroed schema, which must be finished even if this fails. It calls schema_check. */
bool schema_parse(struct schema *schema, struct slice text, struct error *error);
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
