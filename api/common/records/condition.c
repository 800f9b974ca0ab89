#include "api/common/records/condition.h"

#include <math.h>

#define ORDER(a, b) ((a) < (b) ? CONDITION_LESS : (a) > (b) ? CONDITION_GREATER : CONDITION_EQUAL)

void condition_fini(struct condition *condition)
{
    for (size_t i = 0; i < condition->count; i++) {
        free(condition->nodes[i].literals);
    }
    free(condition->nodes);
    arena_fini(&condition->room);
    *condition = (struct condition){0};
}

size_t condition_measure(const struct condition *condition)
{
    size_t size = condition->count * sizeof *condition->nodes;
    for (size_t i = 0; i < condition->count; i++) {
        const struct condition_node *node = &condition->nodes[i];
        for (size_t at = 0; at < node->count; at++) {
            size += sizeof *node->literals + node->literals[at].text.len;
        }
    }
    return size;
}

/* A long double holds every i64. */
static long double real_of(const struct cell *cell)
{
    return cell->type == COLUMN_F64 ? (long double)cell->f64 : (long double)cell->i64;
}

static bool is_nan(const struct cell *cell)
{
    return cell->type == COLUMN_F64 && isnan(cell->f64);
}

unsigned condition_compare(const struct cell *a, const struct cell *b)
{
    if (is_nan(a) || is_nan(b)) {
        return ORDER(is_nan(a), is_nan(b));
    }
    if (a->type != b->type) {
        return ORDER(real_of(a), real_of(b));
    }
    if (column_type_is_string(a->type)) {
        int order = slice_compare(a->text, b->text);
        return ORDER(order, 0);
    }
    if (column_type_has_seconds(a->type) && a->i64 == b->i64) {
        return ORDER(a->nanos, b->nanos);
    }
    switch (a->type) {
    case COLUMN_F64:
        return ORDER(a->f64, b->f64);
    case COLUMN_DECIMAL:
        return ORDER(a->decimal, b->decimal);
    default:
        return ORDER(a->i64, b->i64);
    }
}

int condition_compare_at(const void *a, const void *b)
{
    return (int)condition_compare(a, b) - CONDITION_EQUAL;
}

/* Where the character that starts at `at` ends. */
static size_t skip_character(struct slice text, size_t at)
{
    do {
        at++;
    } while (at < text.len && (text.data[at] & 0xC0) == 0x80);
    return at;
}

/* After a mismatch only the last % need take more, so the time is at most the lengths' product. */
static bool is_like(struct slice text, struct slice pattern, struct slice escape)
{
    size_t at = 0;
    size_t next = 0;
    size_t retry_at = 0;
    size_t retry_next = 0;
    while (at < text.len || next < pattern.len) {
        bool has_more = next < pattern.len;
        bool is_escaped = has_more && escape.len > 0 && pattern.data[next] == escape.data[0];
        bool is_special = has_more && !is_escaped;
        if (is_special && pattern.data[next] == '%') {
            if (++next == pattern.len) {
                return true;
            }
            retry_at = at;
            retry_next = next;
        } else if (at < text.len && is_special && pattern.data[next] == '_') {
            at = skip_character(text, at);
            next++;
        } else if (at < text.len && has_more && pattern.data[next + is_escaped] == text.data[at]) {
            at++;
            next += 1U + is_escaped;
        } else if (at < text.len && retry_next > 0) {
            at = retry_at = skip_character(text, retry_at);
            next = retry_next;
        } else {
            return false;
        }
    }
    return true;
}

bool condition_test(const struct condition_node *test, const struct cell *cell)
{
    const struct cell *literals = test->literals;
    bool matches = cell->is_null;
    if (test->kind != CONDITION_NULL && cell->is_null) {
        return false;
    }
    if (test->kind == CONDITION_COMPARE) {
        return (condition_compare(cell, literals) & test->wanted) != 0;
    }
    if (test->kind == CONDITION_LIKE) {
        matches = is_like(cell->text, literals[0].text, literals[1].text);
    } else if (test->kind == CONDITION_IN && test->count > 0) {
        matches = bsearch(cell, literals, test->count, sizeof *cell, condition_compare_at) != NULL;
    }
    return ((matches ? CONDITION_EQUAL : CONDITION_UNEQUAL) & test->wanted) != 0;
}

static bool is_true(const struct condition_node *node, const struct cell *cells)
{
    if (node->kind == CONDITION_PAIR) {
        const struct cell *a = &cells[node->column];
        const struct cell *b = &cells[node->other];
        return !a->is_null && !b->is_null && (condition_compare(a, b) & node->wanted) != 0;
    }
    if (condition_is_test(node)) {
        return condition_test(node, &cells[node->column]);
    }
    bool decisive = node->kind == CONDITION_ANY;
    for (const struct condition_node *part = node + 1; part < node + node->size;
         part += part->size) {
        if (is_true(part, cells) == decisive) {
            return decisive;
        }
    }
    return !decisive;
}

static bool check_type(const struct schema *schema, const struct cell *cells, size_t index,
                       struct error *error)
{
    const struct column *column = &schema->columns[index];
    const struct cell *cell = &cells[index];
    return cell->is_null || cell->type == column->type ||
           cell->type == column_as_read(column).type || cell_refuse(cell, column, error);
}

bool condition_judge(const struct condition *condition, const struct cell *cells, bool *holds,
                     struct error *error)
{
    for (size_t i = 0; i < condition->count; i++) {
        const struct condition_node *node = &condition->nodes[i];
        if (condition_is_test(node) &&
            (!check_type(condition->schema, cells, node->column, error) ||
             !check_type(condition->schema, cells, node->other, error))) {
            return false;
        }
    }
    *holds = condition->count == 0 || is_true(condition->nodes, cells);
    return true;
}
