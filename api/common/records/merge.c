#include "api/common/records/merge.h"

#include "api/common/base/text.h"
#include "api/common/records/row.h"

static const struct {
    const char *name;
    bool commutative;
    bool associative;
} operators[MERGE_OPERATORS] = {
    [MERGE_REPLACE] = {"REPLACE", false, true},
    [MERGE_INT64ADD] = {"INT64ADD", true, true},
    [MERGE_DADD] = {"DADD", true, true},
    [MERGE_DMUL] = {"DMUL", true, true},
    [MERGE_APPEND] = {"APPEND", false, true},
    [MERGE_AND] = {"AND", true, true},
    [MERGE_OR] = {"OR", true, true},
    [MERGE_XOR] = {"XOR", true, true},
    [MERGE_LISTAPPEND] = {"LISTAPPEND", false, false},
    /* An empty operand adds a NUL only if the value so far is not empty. */
    [MERGE_NULAPPEND] = {"NULAPPEND", false, false},
    [MERGE_NULAPPENDSET] = {"NULAPPENDSET", true, true},
    /* Rows commute unless a column has the role "last". */
    [MERGE_ROW] = {"ROW", false, true},
};

/*
 * An SST file holds one operand a key, so the operands of an operator that is not associative are
 * stored as a bundle: this mark, then each with its length. Tables from YakDB hold bare operands.
 */
static const struct slice bundle_mark = {"\xF7yakjob\0\x9C\x41\xE2\x5B\x0D\xB6\x73\x01", 16};

const char *merge_name(enum merge_operator op)
{
    return operators[op].name;
}

bool merge_parse(struct slice name, enum merge_operator *op, struct error *error)
{
    for (int i = 0; i < MERGE_OPERATORS; i++) {
        if (slice_is(name, operators[i].name)) {
            *op = (enum merge_operator)i;
            return true;
        }
    }
    return fail_as(error, ERROR_UNKNOWN_OPERATOR,
                   "unknown merge operator \"%s\"; use REPLACE, INT64ADD, DADD, DMUL, APPEND, AND, "
                   "OR, XOR, LISTAPPEND, NULAPPEND, NULAPPENDSET or ROW",
                   text_show(name).text);
}

bool merge_is_commutative(enum merge_operator op)
{
    return operators[op].commutative;
}

bool merge_is_associative(enum merge_operator op)
{
    return operators[op].associative;
}

bool merge_check_operand(enum merge_operator op, struct slice key, struct slice operand,
                         struct error *error)
{
    if (op == MERGE_ROW) {
        return row_is_value(operand) ||
               fail_as(error, ERROR_MISFIT,
                       "the value for key \"%s\" is not a row; ROW takes what yak_row writes",
                       text_show(key).text);
    }
    return operand.len == 8 || !merge_is_numeric(op) ||
           fail_as(error, ERROR_MISFIT,
                   "the value for key \"%s\" is %zu bytes; %s takes values of 8 bytes",
                   text_show(key).text, operand.len, merge_name(op));
}

static bool makes_bundle(const struct merge *merge)
{
    return merge->goal == MERGE_TO_OPERAND && !merge_is_associative(merge->op);
}

void merge_start(struct merge *merge, enum merge_operator op, enum merge_goal goal)
{
    *merge = (struct merge){.op = op, .goal = goal, .value = merge->value};
    buffer_set(&merge->value, makes_bundle(merge) ? bundle_mark : slice_of(NULL, 0));
}

void merge_fini(struct merge *merge)
{
    buffer_fini(&merge->value);
}

/* A value of another size, left by an earlier operator, counts as missing. */
static void add_number(struct merge *merge, struct slice operand)
{
    if (operand.len != 8) {
        return;
    }
    uint64_t number = load_u64(operand.data);
    if (merge->value.len == 8) {
        number = merge_numbers(merge->op, load_u64(merge->value.data), number);
    }
    buffer_set(&merge->value, slice_of(&number, sizeof number));
}

/* The tail of the longer side passes unchanged. */
static void add_bits(struct merge *merge, struct slice operand)
{
    size_t common = MIN(merge->value.len, operand.len);
    uint8_t *bits = (uint8_t *)merge->value.data;
    for (size_t i = 0; i < common; i++) {
        uint8_t other = (uint8_t)operand.data[i];
        if (merge->op == MERGE_AND) {
            bits[i] &= other;
        } else {
            bits[i] = merge->op == MERGE_OR ? bits[i] | other : bits[i] ^ other;
        }
    }
    buffer_append(&merge->value, slice_after(operand, common));
}

static void add_after_nul(struct merge *merge, struct slice operand)
{
    if (merge->value.len > 0) {
        buffer_append_byte(&merge->value, '\0');
    }
    buffer_append(&merge->value, operand);
}

/* Sorts the members of a set and drops repeats. */
static void tidy_set(struct merge *merge)
{
    struct slice rest = buffer_slice(&merge->value);
    size_t count = 1;
    for (size_t i = 0; i < rest.len; i++) {
        count += rest.data[i] == '\0';
    }
    struct slice *members = memory_new(count, sizeof *members);
    for (size_t i = 0; i < count; i++) {
        members[i] = slice_cut(&rest, '\0');
    }
    qsort(members, count, sizeof *members, slice_compare_at);
    struct buffer tidy = {0};
    buffer_append(&tidy, members[0]);
    for (size_t i = 1; i < count; i++) {
        if (!slice_equal(members[i], members[i - 1])) {
            buffer_append_byte(&tidy, '\0');
            buffer_append(&tidy, members[i]);
        }
    }
    free(members);
    buffer_fini(&merge->value);
    merge->value = tidy;
    merge->tidy_len = tidy.len;
}

/* The set of only the empty string is written as the empty set is, so it has to act like it. */
static void add_members(struct merge *merge, struct slice operand)
{
    size_t nuls = 0;
    while (nuls < operand.len && operand.data[nuls] == '\0') {
        nuls++;
    }
    if (nuls == operand.len) {
        return;
    }
    add_after_nul(merge, operand);
    if (merge->value.len > 2 * merge->tidy_len + 64 * KIB) {
        tidy_set(merge);
    }
}

void merge_add_base(struct merge *merge, struct slice value)
{
    if (merge_is_associative(merge->op)) {
        merge_add(merge, value);
    } else {
        buffer_set(&merge->value, value);
        merge->present = true;
    }
}

void merge_add(struct merge *merge, struct slice operand)
{
    merge->present = true;
    switch (makes_bundle(merge) ? MERGE_LISTAPPEND : merge->op) {
    case MERGE_INT64ADD:
    case MERGE_DADD:
    case MERGE_DMUL:
        add_number(merge, operand);
        break;
    case MERGE_AND:
    case MERGE_OR:
    case MERGE_XOR:
        add_bits(merge, operand);
        break;
    case MERGE_APPEND:
        buffer_append(&merge->value, operand);
        break;
    case MERGE_LISTAPPEND:
        buffer_append_sized(&merge->value, operand);
        break;
    case MERGE_NULAPPEND:
        add_after_nul(merge, operand);
        break;
    case MERGE_NULAPPENDSET:
        add_members(merge, operand);
        break;
    case MERGE_ROW:
        row_merge(&merge->value, operand);
        break;
    default:
        buffer_set(&merge->value, operand);
        break;
    }
}

void merge_add_stored(struct merge *merge, struct slice operand)
{
    if (merge_is_associative(merge->op) || !slice_starts_with(operand, bundle_mark)) {
        merge_add(merge, operand);
        return;
    }
    struct slice rest = slice_after(operand, bundle_mark.len);
    for (struct slice item; slice_take_sized(&rest, &item);) {
        merge_add(merge, item);
    }
}

struct slice merge_result(struct merge *merge)
{
    if (merge->op == MERGE_NULAPPENDSET && merge->value.len != merge->tidy_len) {
        tidy_set(merge);
    }
    return buffer_slice(&merge->value);
}
