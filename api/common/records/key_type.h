/*
 * What a table's keys are. A request gives a key of a typed table as a value, written as text, or
 * as the bytes that the table stores. This tells the two apart, and turns the one into the other.
 */
#pragma once

#include "api/common/records/chunk.h"
#include "api/common/records/key_value.h"

/* The forms in which a key of CSV or JSON can stand for its cell, as bits. */
enum {
    KEY_AS_TEXT = 1,
    KEY_AS_U64 = 2,
    KEY_AS_I64 = 4,
    KEY_AS_F64 = 8,
    KEY_AS_ANY = 15
};

/* Columns do not say in which form a load has stored their key, so the table's records settle that.
 */
struct key_evidence {
    /* Both are empty if it has none. */
    struct slice first_key;
    struct slice last_key;
    /* Those that its first records have in common. */
    unsigned forms;
};

/* A zeroed one is bytes. */
struct key_type {
    struct key_coding coding;
    /* The key columns. Row numbers have none. */
    struct schema columns;
};

static inline bool key_looks_like_row_number(struct slice key)
{
    return key.len == sizeof(uint64_t) && slice_starts_with(key, slice_of("\0\0\0", 3));
}

/* False if the keys are bytes, whatever records the table has. */
bool key_type_is_possible(const struct schema *schema);
void key_type_init(struct key_type *type, const struct schema *schema, struct key_evidence seen);
void key_type_fini(struct key_type *type);

static inline bool key_type_sorts_by_value(const struct key_type *type)
{
    return type->coding.form < KEY_TEXT;
}

/* Appends "row", or the key columns' types with commas between them; nothing for bytes. */
void key_type_print(const struct key_type *type, struct buffer *out);

/* Whether it is plainly not a value written as text. A bound may be a part of a key, or longer. */
bool key_type_is_stored(const struct key_type *type, struct slice key);
bool key_type_is_stored_bound(const struct key_type *type, struct slice bound);

/* The messages of these go on from "table 7 ". This is not for bytes or declared rows. */
bool key_type_read(const struct key_type *type, struct slice text, struct cell *value,
                   struct error *error);
/* Appends the key that the text stands for. Not for bytes. */
bool key_type_encode(const struct key_type *type, struct slice text, struct buffer *key,
                     struct error *error);

/*
 * Appends what a declared row's key starts with, given the values of its first key columns with a
 * NUL between them. `count` says how many there were.
 */
bool key_type_encode_columns(const struct key_type *type, struct slice text, struct buffer *key,
                             size_t *count, struct error *error);
