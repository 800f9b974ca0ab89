#include "api/gateway/tarantool/wire/update.h"

#include "api/common/base/text.h"

static struct tnt_operation next_by_format(struct tnt_update *update)
{
    struct slice field = tnt_read_field(&update->reader);
    struct slice argument = tnt_read_field(&update->reader);
    uint64_t number = TNT_LAST_FIELD;
    const char *signs = TNT_OPERATION_SIGNS;
    const char *sign =
        update->format.data[0] != '\0' ? strchr(signs, update->format.data[0]) : NULL;
    update->format = slice_after(update->format, 2);
    if (sign == NULL || (!slice_is(field, "-1") && !text_parse_u64(field, UINT32_MAX, &number))) {
        update->reader.is_short = true;
        return (struct tnt_operation){0};
    }
    return (struct tnt_operation){(uint32_t)number, (uint8_t)(sign - signs), argument};
}

struct tnt_operation tnt_update_next(struct tnt_update *update)
{
    update->count--;
    if (update->format.len > 0) {
        return next_by_format(update);
    }
    struct tnt_operation operation;
    operation.field = (uint32_t)reader_little(&update->reader, 4);
    operation.code = (uint8_t)reader_little(&update->reader, 1);
    operation.argument = tnt_read_field(&update->reader);
    return operation;
}

bool tnt_update_check(struct tnt_update update, struct tnt_refusal *refusal)
{
    if (update.count == 0 || update.count > TNT_MAX_OPERATIONS) {
        return tnt_refuse(refusal, TNT_ILLEGAL_PARAMETERS, "an update takes 1 to %d operations",
                          TNT_MAX_OPERATIONS);
    }
    while (update.count > 0) {
        uint8_t code = tnt_update_next(&update).code;
        if (code > TNT_DELETE_FIELDS) {
            return tnt_refuse(refusal, TNT_UNKNOWN_OPERATION, "there is no update operation %u",
                              code);
        }
    }
    return (!update.reader.is_short && update.reader.rest.len == 0) ||
           tnt_refuse(refusal, TNT_ILLEGAL_PARAMETERS, "the update's operations are malformed");
}

static bool deletes(uint8_t code)
{
    return code == TNT_DELETE_FIELD || code == TNT_DELETE_FIELDS;
}

bool tnt_update_may_change(struct tnt_update update, uint32_t field)
{
    while (update.count > 0) {
        struct tnt_operation operation = tnt_update_next(&update);
        bool shifts = deletes(operation.code) || operation.code == TNT_INSERT_FIELD;
        if (operation.field == field || (shifts && operation.field < field) ||
            (deletes(operation.code) && operation.field == TNT_LAST_FIELD)) {
            return true;
        }
    }
    return false;
}

struct cell {
    struct slice bytes;
    /* NULL, or the memory of `bytes`. */
    char *owned;
};

/* The tuple while it is changed. It has room for a new field from each operation. */
struct draft {
    struct cell *cells;
    size_t count;
    /* The bytes that the operations so far have copied or moved. */
    uint64_t work;
};

static void cell_take(struct cell *cell, struct buffer *bytes)
{
    free(cell->owned);
    *cell = (struct cell){buffer_slice(bytes), bytes->data};
}

static uint64_t combine(uint8_t code, uint64_t a, uint64_t b)
{
    switch (code) {
    case TNT_ADD:
        return a + b;
    case TNT_AND:
        return a & b;
    case TNT_XOR:
        return a ^ b;
    case TNT_OR:
        return a | b;
    default:
        return a - b;
    }
}

static int64_t signed_of(struct slice four_bytes)
{
    return (int32_t)load_u32(four_bytes.data);
}

static bool calculate(struct cell *cell, struct tnt_operation operation,
                      struct tnt_refusal *refusal)
{
    size_t width = cell->bytes.len;
    struct slice argument = operation.argument;
    if (width != 4 && width != 8) {
        return tnt_refuse(refusal, TNT_FIELD_TYPE, "field %u is not a number of 4 or 8 bytes",
                          operation.field);
    }
    if (argument.len != 4 && argument.len != width) {
        return tnt_refuse(refusal, TNT_ARGUMENT_TYPE, "the argument for field %u must have %s",
                          operation.field, width == 4 ? "4 bytes" : "4 or 8 bytes");
    }
    uint64_t operand = argument.len == 4 ? (uint64_t)signed_of(argument) : load_u64(argument.data);
    uint64_t number = combine(operation.code, tnt_field_number(cell->bytes), operand);
    struct buffer result = {0};
    buffer_append(&result, slice_of(&number, width));
    cell_take(cell, &result);
    return true;
}

static bool splice_cell(struct cell *cell, struct slice argument, struct tnt_refusal *refusal)
{
    struct reader reader = {.rest = argument};
    struct slice offset = tnt_read_field(&reader);
    struct slice length = tnt_read_field(&reader);
    struct slice text = tnt_read_field(&reader);
    if (reader.is_short || reader.rest.len > 0 || offset.len != 4 || length.len != 4) {
        return tnt_refuse(refusal, TNT_ILLEGAL_PARAMETERS,
                          "a splice takes an offset and a length of 4 bytes each, and a text");
    }
    int64_t size = (int64_t)cell->bytes.len;
    int64_t start = signed_of(offset) < 0 ? size + signed_of(offset) : MIN(signed_of(offset), size);
    if (start < 0) {
        return tnt_refuse(refusal, TNT_BAD_SPLICE, "the splice starts before its field");
    }
    int64_t end = signed_of(length) < 0 ? MAX(start, size + signed_of(length))
                                        : MIN(start + signed_of(length), size);
    struct buffer result = {0};
    buffer_append(&result, slice_of(cell->bytes.data, (size_t)start));
    buffer_append(&result, text);
    buffer_append(&result, slice_after(cell->bytes, (size_t)end));
    cell_take(cell, &result);
    return true;
}

static bool delete_cells(struct draft *draft, size_t at, struct tnt_operation operation,
                         struct tnt_refusal *refusal)
{
    size_t count = 1;
    if (operation.code == TNT_DELETE_FIELDS && operation.argument.len > 0) {
        if (operation.argument.len != 4) {
            return tnt_refuse(refusal, TNT_ARGUMENT_TYPE,
                              "the count of fields to delete must have 4 bytes");
        }
        count = MIN(load_u32(operation.argument.data), draft->count - at);
    }
    if (count == 0) {
        return tnt_refuse(refusal, TNT_BAD_UPDATE, "the count of fields to delete is 0");
    }
    struct cell *first = &draft->cells[at];
    for (size_t i = 0; i < count; i++) {
        free(first[i].owned);
    }
    draft->count -= count;
    memmove(first, first + count, (draft->count - at) * sizeof *first);
    return true;
}

static void put_cell(struct draft *draft, size_t at, struct tnt_operation operation)
{
    struct cell *cell = &draft->cells[at];
    if (operation.code == TNT_INSERT_FIELD || at == draft->count) {
        memmove(cell + 1, cell, (draft->count - at) * sizeof *cell);
        draft->count++;
    } else {
        free(cell->owned);
    }
    *cell = (struct cell){operation.argument, NULL};
}

/* The space's other writers wait for an update, so its work has a limit. */
static bool count_work(struct draft *draft, size_t at, uint8_t code)
{
    if (code == TNT_SPLICE) {
        draft->work += draft->cells[at].bytes.len;
    } else if (code == TNT_INSERT_FIELD || deletes(code)) {
        draft->work += (draft->count - at) * sizeof *draft->cells;
    }
    return draft->work <= TNT_MAX_UPDATE_WORK;
}

static bool apply(struct draft *draft, struct tnt_operation operation, struct tnt_refusal *refusal)
{
    bool puts = operation.code == TNT_ASSIGN || operation.code == TNT_INSERT_FIELD;
    size_t places = draft->count + puts;
    size_t at = operation.field;
    if (operation.field == TNT_LAST_FIELD && (puts || deletes(operation.code))) {
        at = places - 1;
    }
    if (at >= places) {
        return tnt_refuse(refusal, TNT_NO_FIELD, "the tuple has no field %u", operation.field);
    }
    if (!count_work(draft, at, operation.code)) {
        return tnt_refuse(refusal, TNT_TOO_LONG,
                          "the update would copy over 4 GiB; send fewer operations at once");
    }
    if (puts) {
        put_cell(draft, at, operation);
        return true;
    }
    if (deletes(operation.code)) {
        return delete_cells(draft, at, operation, refusal);
    }
    return operation.code == TNT_SPLICE
               ? splice_cell(&draft->cells[at], operation.argument, refusal)
               : calculate(&draft->cells[at], operation, refusal);
}

bool tnt_update_apply(struct tnt_update update, struct tnt_tuple old, struct buffer *out,
                      struct tnt_refusal *refusal)
{
    if (old.count > TNT_MAX_FIELDS) {
        return tnt_refuse(refusal, TNT_TOO_LONG, "a tuple of over %d fields cannot be updated",
                          TNT_MAX_FIELDS);
    }
    struct draft draft = {memory_new(old.count + update.count, sizeof *draft.cells), 0, 0};
    while (old.count > 0) {
        draft.cells[draft.count++].bytes = tnt_tuple_shift(&old);
    }
    bool ok = true;
    while (ok && update.count > 0) {
        ok = apply(&draft, tnt_update_next(&update), refusal);
    }
    out->len = 0;
    buffer_append_u32(out, (uint32_t)draft.count);
    for (size_t i = 0; i < draft.count; i++) {
        tnt_append_field(out, draft.cells[i].bytes);
        free(draft.cells[i].owned);
    }
    free(draft.cells);
    return ok;
}
