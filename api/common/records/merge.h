/* The merge operators. Plain C: RocksDB's callbacks, the output of jobs and the worker share it. */
#pragma once

#include "api/common/base/buffer.h"
#include "api/common/base/error.h"

enum merge_operator {
    MERGE_REPLACE,
    MERGE_INT64ADD,
    MERGE_DADD,
    MERGE_DMUL,
    MERGE_APPEND,
    MERGE_AND,
    MERGE_OR,
    MERGE_XOR,
    MERGE_LISTAPPEND,
    MERGE_NULAPPEND,
    MERGE_NULAPPENDSET,
    /* For declared rows (row.h). */
    MERGE_ROW,
    MERGE_OPERATORS,
};

const char *merge_name(enum merge_operator op);
bool merge_parse(struct slice name, enum merge_operator *op, struct error *error);

/* Whether the order of operands leaves the result alone, rounding aside. */
bool merge_is_commutative(enum merge_operator op);
/* Whether two neighbouring operands can be replaced by their merge. */
bool merge_is_associative(enum merge_operator op);

static inline bool merge_is_numeric(enum merge_operator op)
{
    return op == MERGE_INT64ADD || op == MERGE_DADD || op == MERGE_DMUL;
}

/* Whether applying an operand a second time can change the value again. */
static inline bool merge_adds_up(enum merge_operator op)
{
    return op != MERGE_REPLACE && op != MERGE_AND && op != MERGE_OR && op != MERGE_NULAPPENDSET;
}

/* Whether a value can outgrow its largest operand. */
static inline bool merge_appends(enum merge_operator op)
{
    return op == MERGE_APPEND || op == MERGE_LISTAPPEND || op == MERGE_NULAPPEND ||
           op == MERGE_NULAPPENDSET;
}

/* A numeric operator on the bits of two 8-byte operands. Integers wrap. */
static inline uint64_t merge_numbers(enum merge_operator op, uint64_t a, uint64_t b)
{
    if (op == MERGE_INT64ADD) {
        return a + b;
    }
    double x;
    double y;
    memcpy(&x, &a, sizeof x);
    memcpy(&y, &b, sizeof y);
    x = op == MERGE_DADD ? x + y : x * y;
    return load_u64(&x);
}

bool merge_check_operand(enum merge_operator op, struct slice key, struct slice operand,
                         struct error *error);

enum merge_goal {
    /* The key's value. */
    MERGE_TO_VALUE,
    /* One operand, in stored form, with the effect of all the added ones. */
    MERGE_TO_OPERAND,
};

/* Folds one key's operands. Zero it once, then start it for each key. */
struct merge {
    enum merge_operator op;
    enum merge_goal goal;
    bool present;
    size_t tidy_len;
    struct buffer value;
};

void merge_start(struct merge *merge, enum merge_operator op, enum merge_goal goal);
void merge_fini(struct merge *merge);
/* The key's existing value, before any operand. */
void merge_add_base(struct merge *merge, struct slice value);
/* An operand as a client or mapper gives it. */
void merge_add(struct merge *merge, struct slice operand);
/* An operand as RocksDB holds it. */
void merge_add_stored(struct merge *merge, struct slice operand);
/* Valid until the merge changes. */
struct slice merge_result(struct merge *merge);
