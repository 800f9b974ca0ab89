/* Reads a condition's text by recursive descent, and gives each literal its column's type. */
#include <ctype.h>

#include "api/common/base/text.h"
#include "api/common/records/condition.h"
#include "api/common/records/declaration.h"
#include "api/common/records/number_text.h"
#include "api/common/records/projection.h"

#define MAX_TEXT_BYTES MIB
enum {
    MAX_DEPTH = 64,
    MAX_TESTS = 4096,
    MAX_PATTERN_BYTES = 1000
};

struct parser {
    struct condition *condition;
    /* Never starts with white space. */
    struct slice rest;
    size_t tests;
    struct buffer unquoted;
    struct error *error;
};

struct operand {
    enum {
        OPERAND_COLUMN,
        OPERAND_STRING,
        OPERAND_NUMBER,
        OPERAND_BOOL,
        OPERAND_NULL
    } kind;
    struct slice text;
    /* As it is read. */
    struct column column;
    size_t index;
};

static bool expect(struct parser *parser, const char *what)
{
    return parser->rest.len == 0
               ? fail(parser->error, "it needs %s at its end", what)
               : fail(parser->error, "it needs %s at \"%s\"", what, text_show(parser->rest).text);
}

static bool is_word_byte(char byte)
{
    return (uint8_t)byte >= 0x80 || isalnum((uint8_t)byte) || byte == '_';
}

static struct slice peek_word(const struct parser *parser)
{
    struct slice word = slice_of(parser->rest.data, 0);
    while (word.len < parser->rest.len && is_word_byte(word.data[word.len])) {
        word.len++;
    }
    return word;
}

static void skip(struct parser *parser, size_t count)
{
    parser->rest = text_trim(slice_after(parser->rest, count));
}

/* A keyword or a sign. */
static bool take(struct parser *parser, const char *token)
{
    struct slice wanted = slice_of_text(token);
    bool is_there = is_word_byte(token[0]) ? text_equal_nocase(peek_word(parser), wanted)
                                           : slice_starts_with(parser->rest, wanted);
    skip(parser, is_there ? wanted.len : 0);
    return is_there;
}

static bool require(struct parser *parser, const char *token)
{
    return take(parser, token) || expect(parser, token);
}

/* Empty unless it starts as a number does. */
static struct slice peek_number(const struct parser *parser)
{
    struct slice rest = parser->rest;
    size_t len = rest.len > 0 && (rest.data[0] == '-' || rest.data[0] == '+');
    if (len == rest.len || (!isdigit((uint8_t)rest.data[len]) && rest.data[len] != '.')) {
        return slice_of(NULL, 0);
    }
    while (len < rest.len && (is_word_byte(rest.data[len]) || rest.data[len] == '.' ||
                              ((rest.data[len] == '-' || rest.data[len] == '+') &&
                               tolower((uint8_t)rest.data[len - 1]) == 'e'))) {
        len++;
    }
    return slice_of(rest.data, len);
}

/* What follows it may show that it is SQL of another kind, and no misspelt column. */
static bool check_bare_name(struct parser *parser, struct slice name)
{
    if (schema_find_any_case(parser->condition->schema, name) != NULL) {
        return true;
    }
    if (slice_starts_with(parser->rest, slice_of_text("("))) {
        return fail(parser->error, "there are no functions, such as \"%s\"", text_show(name).text);
    }
    return !slice_starts_with(parser->rest, slice_of_text("'")) ||
           fail(parser->error, "leave out \"%s\"; a string is read as its column's type",
                text_show(name).text);
}

static bool take_operand(struct parser *parser, struct operand *operand)
{
    struct slice number = peek_number(parser);
    bool is_string = slice_starts_with(parser->rest, slice_of_text("'"));
    *operand = (struct operand){.kind = OPERAND_COLUMN, .text = peek_word(parser)};
    if (is_string || slice_starts_with(parser->rest, slice_of_text("\""))) {
        if (!declaration_take_name(&parser->rest, &parser->unquoted, parser->error)) {
            return false;
        }
        operand->kind = is_string ? OPERAND_STRING : OPERAND_COLUMN;
        operand->text = arena_copy(&parser->condition->room, buffer_slice(&parser->unquoted));
    } else if (number.len > 0) {
        *operand = (struct operand){.kind = OPERAND_NUMBER, .text = number};
        skip(parser, number.len);
    } else if (take(parser, "TRUE") || take(parser, "FALSE")) {
        operand->kind = OPERAND_BOOL;
    } else if (take(parser, "NULL")) {
        operand->kind = OPERAND_NULL;
    } else if (operand->text.len > 0) {
        skip(parser, operand->text.len);
        if (!check_bare_name(parser, operand->text)) {
            return false;
        }
    } else {
        return expect(parser, "a column or a value");
    }
    const struct schema *schema = parser->condition->schema;
    if (operand->kind != OPERAND_COLUMN) {
        return true;
    }
    if (!projection_find_column(schema, operand->text, &operand->index, parser->error)) {
        return false;
    }
    operand->column = column_as_read(&schema->columns[operand->index]);
    return true;
}

/* The node stays where it is until the next is added. */
static struct condition_node *add_node(struct parser *parser, enum condition_kind kind)
{
    struct condition *condition = parser->condition;
    condition->nodes = memory_reserve(condition->nodes, &condition->capacity, condition->count + 1,
                                      sizeof *condition->nodes);
    struct condition_node *node = &condition->nodes[condition->count++];
    *node = (struct condition_node){.kind = kind, .size = 1};
    return node;
}

static struct condition_node *add_test(struct parser *parser, enum condition_kind kind,
                                       const struct operand *subject, unsigned wanted,
                                       bool is_negated)
{
    struct condition_node *test = add_node(parser, kind);
    test->column = test->other = subject->index;
    test->wanted = is_negated ? wanted ^ CONDITION_ANYTHING : wanted;
    return test;
}

/* Gives a cell with no other value of its type between itself and the number. */
static bool read_number(const struct column *column, struct slice text, struct cell *cell,
                        unsigned *side)
{
    __int128_t floor;
    bool is_exact;
    *cell = (struct cell){.type = column->type, .scale = column->scale};
    if (!number_text_read_floor(text, column->scale, &floor, &is_exact)) {
        return false;
    }
    int64_t nearest = (int64_t)MAX(MIN(floor, INT64_MAX), INT64_MIN);
    *side = is_exact ? CONDITION_EQUAL : CONDITION_LESS;
    if (column->type == COLUMN_DECIMAL) {
        cell->decimal = floor;
    } else if (column->type == COLUMN_I64) {
        cell->i64 = nearest;
        *side = floor < nearest ? CONDITION_GREATER : floor > nearest ? CONDITION_LESS : *side;
    } else if (number_text_is_integer(text) && floor == nearest) {
        cell->f64 = (double)nearest;
        *side = condition_compare(cell, &(struct cell){.type = COLUMN_I64, .i64 = nearest});
    } else {
        /* Whoever writes 0.1 means the double that is written so. */
        *side = CONDITION_EQUAL;
        return number_text_read_f64(text, &cell->f64);
    }
    return true;
}

/* `side` is how the cell compares with the literal, which its type may be unable to hold. */
static bool read_literal(struct parser *parser, const struct column *column,
                         const struct operand *literal, struct cell *cell, unsigned *side)
{
    *cell = cell_null(column);
    *side = CONDITION_EQUAL;
    if (literal->kind == OPERAND_COLUMN) {
        return fail(parser->error, "it needs a value in place of the column \"%s\"",
                    text_show(literal->text).text);
    }
    if (literal->kind == OPERAND_NULL) {
        return true;
    }
    /* A column that has had only nulls may yet become any type. */
    if (column->trait == COLUMN_EMPTY) {
        *cell = (struct cell){.text = arena_copy(&parser->condition->room, literal->text)};
        return true;
    }
    bool ok;
    if (literal->kind == OPERAND_NUMBER && column_type_is_number(column->type)) {
        ok = read_number(column, literal->text, cell, side);
    } else if (literal->kind == OPERAND_STRING || column->type == COLUMN_BOOL) {
        ok = cell_read(cell, column, literal->text, &parser->condition->room) && !cell->is_null;
    } else {
        return fail(parser->error, "column \"%s\" is %s, so compare it with %s%s, not with %s",
                    text_show(column->name).text, column_show_type(column).text,
                    cell_show_wanted(column).text,
                    column_type_is_number(column->type) ? "" : " in 'quotes'",
                    text_show(literal->text).text);
    }
    return ok || cell_refuse(&(struct cell){.text = literal->text}, column, parser->error);
}

static bool is_i64_or_f64(const struct column *column)
{
    return column->type == COLUMN_I64 || column->type == COLUMN_F64;
}

static bool check_pair(const struct column *a, const struct column *b, struct error *error)
{
    return (a->type == b->type && (a->type != COLUMN_DECIMAL || a->scale == b->scale)) ||
           (is_i64_or_f64(a) && is_i64_or_f64(b)) || a->trait == COLUMN_EMPTY ||
           b->trait == COLUMN_EMPTY ||
           fail(error, "column \"%s\" is %s, and cannot be compared with \"%s\", which is %s",
                text_show(a->name).text, column_show_type(a).text, text_show(b->name).text,
                column_show_type(b).text);
}

static bool check_subject(struct parser *parser, const struct operand *subject)
{
    return subject->kind == OPERAND_COLUMN ||
           fail(
               parser->error,
               "it needs a column in place of the value \"%s\"; a name is bare or in double quotes",
               text_show(subject->text).text);
}

static bool add_comparison(struct parser *parser, const struct operand *left, unsigned wanted,
                           const struct operand *right, bool is_negated)
{
    if (left->kind != OPERAND_COLUMN) {
        unsigned mirrored = (wanted & CONDITION_EQUAL) |
                            (wanted & CONDITION_LESS ? CONDITION_GREATER : 0U) |
                            (wanted & CONDITION_GREATER ? CONDITION_LESS : 0U);
        return check_subject(parser, right->kind == OPERAND_COLUMN ? right : left) &&
               add_comparison(parser, right, mirrored, left, is_negated);
    }
    if (right->kind == OPERAND_COLUMN) {
        add_test(parser, CONDITION_PAIR, left, wanted, is_negated)->other = right->index;
        return check_pair(&left->column, &right->column, parser->error);
    }
    struct cell cell;
    unsigned side;
    if (!read_literal(parser, &left->column, right, &cell, &side)) {
        return false;
    }
    if (cell.is_null) {
        add_node(parser, CONDITION_ANY);
        return true;
    }
    wanted = (wanted & CONDITION_UNEQUAL) | (wanted & side ? CONDITION_EQUAL : 0U);
    struct condition_node *test = add_test(parser, CONDITION_COMPARE, left, wanted, is_negated);
    test->literals = memory_new(++test->count, sizeof cell);
    test->literals[0] = cell;
    return true;
}

static bool take_comparison(struct parser *parser, const struct operand *left, unsigned wanted,
                            bool is_negated)
{
    struct operand right;
    return take_operand(parser, &right) && add_comparison(parser, left, wanted, &right, is_negated);
}

static bool take_between(struct parser *parser, const struct operand *subject, bool is_negated)
{
    add_node(parser, is_negated ? CONDITION_ANY : CONDITION_ALL)->size = 3;
    return take_comparison(parser, subject, CONDITION_GREATER | CONDITION_EQUAL, is_negated) &&
           require(parser, "AND") &&
           take_comparison(parser, subject, CONDITION_LESS | CONDITION_EQUAL, is_negated);
}

static bool take_list(struct parser *parser, const struct operand *subject, bool is_negated)
{
    if (!check_subject(parser, subject) || !require(parser, "(")) {
        return false;
    }
    struct condition_node *test =
        add_test(parser, CONDITION_IN, subject, CONDITION_EQUAL, is_negated);
    size_t capacity = 0;
    do {
        test->literals =
            memory_reserve(test->literals, &capacity, test->count + 1, sizeof *test->literals);
        struct cell *cell = &test->literals[test->count];
        struct operand literal;
        unsigned side;
        if (!take_operand(parser, &literal) ||
            !read_literal(parser, &subject->column, &literal, cell, &side)) {
            return false;
        }
        /* No cell is known to differ from a null. */
        test->wanted &= cell->is_null ? CONDITION_EQUAL : CONDITION_ANYTHING;
        test->count += !cell->is_null && side == CONDITION_EQUAL;
    } while (take(parser, ","));
    qsort(test->literals, test->count, sizeof *test->literals, condition_compare_at);
    return require(parser, ")");
}

static bool take_string(struct parser *parser, struct slice *text)
{
    struct operand string = {0};
    bool ok = slice_starts_with(parser->rest, slice_of_text("'"))
                  ? take_operand(parser, &string)
                  : expect(parser, "a string in 'quotes'");
    *text = string.text;
    return ok;
}

static bool take_pattern(struct parser *parser, const struct operand *subject, bool is_negated)
{
    struct slice pattern;
    struct slice escape = {0};
    if (!check_subject(parser, subject) || !take_string(parser, &pattern) ||
        (take(parser, "ESCAPE") && !take_string(parser, &escape))) {
        return false;
    }
    const struct column *column = &subject->column;
    if (column->type != COLUMN_TEXT && column->type != COLUMN_JSON) {
        return fail(parser->error, "column \"%s\" is %s, and LIKE is for text",
                    text_show(column->name).text, column_show_type(column).text);
    }
    if (pattern.len > MAX_PATTERN_BYTES) {
        return fail(parser->error, "a pattern is over %d bytes", MAX_PATTERN_BYTES);
    }
    size_t end = 0;
    while (escape.len == 1 && end < pattern.len) {
        end += pattern.data[end] == escape.data[0] ? 2 : 1;
    }
    if (escape.len > 1 || end > pattern.len) {
        return fail(parser->error, "an escape is one ASCII character, and cannot end its pattern");
    }
    struct condition_node *test =
        add_test(parser, CONDITION_LIKE, subject, CONDITION_EQUAL, is_negated);
    test->count = 2;
    test->literals = memory_new(test->count, sizeof *test->literals);
    test->literals[0].text = pattern;
    test->literals[1].text = escape;
    return true;
}

static bool add_bare(struct parser *parser, const struct operand *subject, bool is_negated)
{
    static const struct operand truth = {.kind = OPERAND_BOOL, .text = {"true", 4}};
    if (subject->kind == OPERAND_BOOL || subject->kind == OPERAND_NULL) {
        bool holds = subject->kind == OPERAND_BOOL &&
                     text_equal_nocase(subject->text, truth.text) != is_negated;
        add_node(parser, holds ? CONDITION_ALL : CONDITION_ANY);
        return true;
    }
    return subject->column.type == COLUMN_BOOL || subject->column.trait == COLUMN_EMPTY
               ? add_comparison(parser, subject, CONDITION_EQUAL, &truth, is_negated)
               : expect(parser, "a comparison, IS, IN, BETWEEN or LIKE");
}

static bool take_test(struct parser *parser, bool is_negated)
{
    static const struct {
        const char *sign;
        unsigned wanted;
    } comparisons[] = {
        {"<>", CONDITION_UNEQUAL},
        {"!=", CONDITION_UNEQUAL},
        {"<=", CONDITION_LESS | CONDITION_EQUAL},
        {">=", CONDITION_GREATER | CONDITION_EQUAL},
        {"==", CONDITION_EQUAL},
        {"=", CONDITION_EQUAL},
        {"<", CONDITION_LESS},
        {">", CONDITION_GREATER},
    };
    if (++parser->tests > MAX_TESTS) {
        return fail(parser->error, "it has over %d tests; IN takes many values as one", MAX_TESTS);
    }
    struct operand subject;
    if (!take_operand(parser, &subject)) {
        return false;
    }
    for (size_t i = 0; i < COUNT_OF(comparisons); i++) {
        if (take(parser, comparisons[i].sign)) {
            return take_comparison(parser, &subject, comparisons[i].wanted, is_negated);
        }
    }
    bool has_is = take(parser, "IS");
    bool has_not = take(parser, "NOT");
    is_negated ^= has_not;
    if (has_is) {
        add_test(parser, CONDITION_NULL, &subject, CONDITION_EQUAL, is_negated);
        return check_subject(parser, &subject) && require(parser, "NULL");
    }
    if (take(parser, "IN")) {
        return take_list(parser, &subject, is_negated);
    }
    if (take(parser, "BETWEEN")) {
        return take_between(parser, &subject, is_negated);
    }
    if (take(parser, "LIKE")) {
        return take_pattern(parser, &subject, is_negated);
    }
    return has_not ? expect(parser, "IN, BETWEEN or LIKE") : add_bare(parser, &subject, is_negated);
}

static bool take_parts(struct parser *parser, bool is_or, int depth, bool is_negated);

static bool take_factor(struct parser *parser, int depth, bool is_negated)
{
    while (take(parser, "NOT")) {
        is_negated = !is_negated;
    }
    if (!take(parser, "(")) {
        return take_test(parser, is_negated);
    }
    return depth < MAX_DEPTH
               ? take_parts(parser, true, depth + 1, is_negated) && require(parser, ")")
               : fail(parser->error, "its parentheses are over %d deep", MAX_DEPTH);
}

/* With OR between them, or else with AND. A single part stands for itself. */
static bool take_parts(struct parser *parser, bool is_or, int depth, bool is_negated)
{
    struct condition *condition = parser->condition;
    size_t first = condition->count;
    add_node(parser, is_or != is_negated ? CONDITION_ANY : CONDITION_ALL);
    do {
        if (!(is_or ? take_parts(parser, false, depth, is_negated)
                    : take_factor(parser, depth, is_negated))) {
            return false;
        }
    } while (take(parser, is_or ? "OR" : "AND"));
    struct condition_node *node = &condition->nodes[first];
    node->size = condition->count - first;
    if (node[1].size + 1 == node->size) {
        memmove(node, node + 1, (--condition->count - first) * sizeof *node);
    }
    return true;
}

bool condition_parse(struct condition *condition, const struct schema *schema, struct slice text,
                     struct error *error)
{
    *condition = (struct condition){.schema = schema};
    struct parser parser = {.condition = condition, .rest = text_trim(text), .error = error};
    bool ok = (text.len <= MAX_TEXT_BYTES || fail(error, "it is over 1 MiB")) &&
              take_parts(&parser, true, 0, false) &&
              (parser.rest.len == 0 || expect(&parser, "AND or OR"));
    buffer_fini(&parser.unquoted);
    return ok || fail_as(error, ERROR_BAD_REQUEST, "where: %s", error->message);
}
