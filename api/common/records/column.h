/* A column: its name, its type, and its role among rows with equal keys. */
#pragma once

#include "api/common/base/buffer.h"
#include "api/common/base/error.h"

enum column_type {
    COLUMN_TEXT,
    COLUMN_I64,
    COLUMN_F64,
    /* A moment. */
    COLUMN_TIME,
    COLUMN_BYTES,
    COLUMN_BOOL,
    COLUMN_DECIMAL,
    COLUMN_DATE,
    /* A day and an hour in no particular zone. */
    COLUMN_LOCALTIME,
    COLUMN_DURATION,
    COLUMN_JSON,
    COLUMN_TYPES,
};

/* The numbers of the first five are stored in rows. */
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

/* What is known of a column's cells beyond their type. Its text form has a word for each. */
enum column_trait {
    COLUMN_PLAIN,
    /* An i64 that is stored as text has an integer that a double would round. */
    COLUMN_WIDE,
    /* A text has had only nulls, so it may yet become any type. */
    COLUMN_EMPTY,
    /* A text of a batch is not all UTF-8. */
    COLUMN_RAW,
    /* A text of a batch comes from a source that gives JSON as text, as Arrow's writers do. */
    COLUMN_SPELT,
    /*
     * How a number is packed into a field of Tarantool's. Users write these in place of the type,
     * which is decimal(20,0) for a u64, f64 for an f32, and else i64.
     */
    COLUMN_U8,
    COLUMN_U16,
    COLUMN_U32,
    COLUMN_U64,
    COLUMN_I8,
    COLUMN_I16,
    COLUMN_I32,
    COLUMN_F32,
    COLUMN_TRAITS,
};

enum {
    COLUMN_MAX_PRECISION = 38,
    COLUMN_MAX_ZONE = 47
};

struct column {
    /* Owned by its schema, with a NUL after it. It may be empty. */
    struct slice name;
    enum column_type type;
    enum column_role role;
    enum column_trait trait;
    /* A decimal's digits in all. */
    uint8_t precision;
    /* The digits after the point: any number for a decimal, and 0, 3, 6 or 9 for seconds. */
    uint8_t scale;
    /* The zone in which clients show a time; empty for UTC. */
    char zone[COLUMN_MAX_ZONE + 1];
};

/* Without a name, and with the type's default parameters. */
struct column column_of(enum column_type type, enum column_role role);
/* Gives it all of the other's type, and leaves its name and role. */
void column_take_type(struct column *column, const struct column *other);

static inline bool column_is_key(const struct column *column)
{
    return column->role >= COLUMN_KEY;
}

static inline bool column_is_packed(const struct column *column)
{
    return column->trait >= COLUMN_U8;
}

static inline bool column_type_is_number(enum column_type type)
{
    return type == COLUMN_I64 || type == COLUMN_F64 || type == COLUMN_DECIMAL;
}

/* Its cells are seconds and nanoseconds. */
static inline bool column_type_has_seconds(enum column_type type)
{
    return type == COLUMN_TIME || type == COLUMN_LOCALTIME || type == COLUMN_DURATION;
}

/* Its cells are strings of bytes. */
static inline bool column_type_is_string(enum column_type type)
{
    return type == COLUMN_TEXT || type == COLUMN_BYTES || type == COLUMN_JSON;
}

const char *column_type_name(enum column_type type);
const char *column_role_name(enum column_role role);

/* A type as users write it, such as `i64`, `decimal(10,2)` or `time(ns,Europe/Oslo)`. */
struct type_text {
    char text[16 + COLUMN_MAX_ZONE];
};

struct type_text column_show_type(const struct column *column);
/* Reads what column_show_type gives, in any letter case. The message follows "has the type X". */
bool column_parse_type(struct column *column, struct slice text, struct error *error);
/* The same pair with the column's trait, for the text form of a schema. */
struct type_text column_print_type(const struct column *column);
bool column_parse_printed_type(struct column *column, struct slice text, struct error *error);

/* The column as its readers get it: a mean of numbers is an f64, and a sum has room to grow. */
struct column column_as_read(const struct column *column);
/* Whether the two store and read their cells alike. */
bool column_is_like(const struct column *a, const struct column *b);
/*
 * Widens the column to hold the other's cells too, as they are stored. False, and unchanged, if
 * only text could. Where cells are `stored_as_text`, text takes any and integers may become floats.
 */
bool column_widen(struct column *column, const struct column *other, bool stored_as_text);
/* The same for cells that are stored as text, with text as the last resort. */
void column_join(struct column *column, const struct column *other);
