/*
 * A condition on the cells of a row, written as in SQL's WHERE. docs/protocol.md has the syntax.
 *
 * The parser moves every NOT down into the tests. All that then matters of a part is whether it is
 * true, so SQL's third value needs no place: a test that meets a null is not true, negated or not.
 */
#pragma once

#include "api/common/records/cell.h"
#include "api/common/records/schema.h"

enum condition_kind {
    /* Of its parts. Without any, these are TRUE and FALSE. */
    CONDITION_ALL,
    CONDITION_ANY,
    /* Of a column with `other`. */
    CONDITION_PAIR,
    /* Of a column with its one literal. */
    CONDITION_COMPARE,
    CONDITION_IN,
    CONDITION_LIKE,
    CONDITION_NULL,
};

/* What a test can find. One that knows no order finds a match EQUAL, and all else UNEQUAL. */
enum {
    CONDITION_LESS = 1,
    CONDITION_EQUAL = 2,
    CONDITION_GREATER = 4,
    CONDITION_UNEQUAL = CONDITION_LESS | CONDITION_GREATER,
    CONDITION_ANYTHING = CONDITION_UNEQUAL | CONDITION_EQUAL,
};

/* Its parts follow it in memory, each with its own. */
struct condition_node {
    enum condition_kind kind;
    /* The count of nodes, with itself. */
    size_t size;
    size_t column;
    size_t other;
    /* The findings that make it true. */
    unsigned wanted;
    /* Of the column's type, in rising order. LIKE has its pattern and its escape. */
    struct cell *literals;
    size_t count;
};

/* A zeroed one has no node, and holds for every row. */
struct condition {
    const struct schema *schema;
    struct condition_node *nodes;
    size_t count;
    size_t capacity;
    struct arena room;
};

/* Borrows the schema. Finish the condition even if this fails. */
bool condition_parse(struct condition *condition, const struct schema *schema, struct slice text,
                     struct error *error);
void condition_fini(struct condition *condition);
/* About how much memory it has. */
size_t condition_measure(const struct condition *condition);

/* Takes a cell for each column. Fails if one that it names is not of its column's type. */
bool condition_judge(const struct condition *condition, const struct cell *cells, bool *holds,
                     struct error *error);

static inline bool condition_is_test(const struct condition_node *node)
{
    return node->kind > CONDITION_ANY;
}

/* Whether a test of one column is true of this cell. */
bool condition_test(const struct condition_node *test, const struct cell *cell);
/* LESS, EQUAL or GREATER, for two cells that are of one type, or an i64 and an f64, and not null.
 */
unsigned condition_compare(const struct cell *a, const struct cell *b);
/* The same for qsort. */
int condition_compare_at(const void *a, const void *b);
