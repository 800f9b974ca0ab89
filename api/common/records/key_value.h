/* The number or time that a key stands for, and the ways in which tables store it. */
#pragma once

#include "api/common/records/row.h"

enum key_form {
    /* The table has no columns, or its key column is text. */
    KEY_BYTES,
    /* These sort as their values do. The first two are 8 big-endian bytes, and not negative. */
    KEY_ROW_NUMBER,
    KEY_NATURAL,
    KEY_DECLARED,
    /* These do not. The last two are 8 bytes. */
    KEY_TEXT,
    KEY_BIG_ENDIAN,
    KEY_LITTLE_ENDIAN,
};

/* The type is that of the number or time, or of a declared row's first key column. */
struct key_coding {
    enum key_form form;
    enum column_type type;
};

/* Orders as the values of one type do. The two zeros are one, and NaN is above infinity. */
typedef __int128_t key_rank;

#define KEY_RANK_LEAST (-((key_rank)1 << 100))
/* Above all others: that of a key which is no value of its table's type. */
#define KEY_RANK_MISFIT ((key_rank)1 << 100)

/* The type is no string and no decimal. A blank text is no value. */
bool key_value_read(struct cell *value, enum column_type type, struct slice text);
key_rank key_value_rank(const struct cell *value);

/* These are for any form but KEY_BYTES and KEY_DECLARED. Text gets its shortest spelling. */
void key_value_encode(const struct cell *value, enum key_form form, struct buffer *key);
bool key_value_decode(struct cell *value, struct key_coding coding, struct slice key);
/* For KEY_TEXT: whether the key is a value that has another, shortest spelling, which is then set.
 */
bool key_value_respell(struct key_coding coding, struct slice key, struct buffer *shortest);
key_rank key_rank_of(struct key_coding coding, struct slice key);
void key_sort_by_value(struct key_coding coding, struct slice_list *keys);
