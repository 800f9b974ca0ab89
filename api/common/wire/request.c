#include "api/common/wire/request.h"

#include <ctype.h>

#include "api/common/base/text.h"

enum {
    DEFAULT_CHUNK_SIZE = 1000,
    GROUP_HEADER_SIZE = 9,
    MAX_FIELDS = 7,
    MAX_NAME = 100
};

/* One fixed frame: a number of `size` bytes, or any bytes if that is 0. */
struct field {
    const char *name;
    size_t offset;
    size_t size;
    bool may_be_empty;
};

#define AT(member) offsetof(struct request, member)

static const struct field table = {"table number", AT(table), 4, false};
static const struct field target = {"output table number", AT(target), 4, false};
static const struct field workers = {"worker count", AT(workers), 4, false};
static const struct field chunk_size = {"chunk size", AT(chunk_size), 4, true};
static const struct field credit = {"credit", AT(credit), 4, false};
static const struct field timeout = {"time-out", AT(timeout_ms), 4, false};
static const struct field parts = {"part count", AT(parts), 4, false};
static const struct field apid = {"APID", AT(apid), 8, false};
static const struct field limit = {"limit", AT(limit), 8, true};
static const struct field chunk_number = {"chunk number", AT(chunk_number), 8, false};
static const struct field chunk_count = {"chunk count", AT(chunk_number), 8, false};
static const struct field skip = {"skip count", AT(skip), 8, true};
static const struct field amount = {"amount", AT(amount), 8, false};
static const struct field start = {"start key", AT(start), 0, true};
static const struct field end = {"end key", AT(end), 0, true};
static const struct field key_filter = {"key filter", AT(key_filter), 0, true};
static const struct field value_filter = {"value filter", AT(value_filter), 0, true};
static const struct field key = {"key", AT(key), 0, false};
static const struct field expected = {"expected value", AT(expected), 0, true};
static const struct field value = {"new value", AT(value), 0, true};
static const struct field name = {"name", AT(name), 0, false};
static const struct field new_name = {"name", AT(name), 0, true};
static const struct field present_name = {"present name", AT(present_name), 0, true};
static const struct field declaration = {"declaration", AT(declaration), 0, false};
static const struct field code = {"bitcode", AT(code), 0, true};

static bool check_keys(const struct slice *keys, size_t count, struct error *error)
{
    for (size_t i = 0; i < count; i++) {
        if (keys[i].len == 0) {
            return fail_as(error, ERROR_BAD_REQUEST,
                           "key %zu is empty; keys have at least one byte", i + 1);
        }
    }
    return true;
}

static bool check_record(struct slice record_key, struct slice record_value, size_t index,
                         struct error *error)
{
    return record_key.len > 0 || record_value.len == 0 ||
           fail_as(error, ERROR_BAD_REQUEST, "key %zu is empty; keys have at least one byte",
                   index + 1);
}

static bool check_paired(const struct slice *items, size_t count, const char *what,
                         struct error *error)
{
    return count % 2 == 0 || fail_as(error, ERROR_UNPAIRED_KEY, "%s \"%s\" has no value frame",
                                     what, text_show(items[count - 1]).text);
}

static bool check_records(const struct slice *items, size_t count, struct error *error)
{
    if (!check_paired(items, count, "key", error)) {
        return false;
    }
    for (size_t i = 0; i < count; i += 2) {
        if (!check_record(items[i], items[i + 1], i / 2, error)) {
            return false;
        }
    }
    return true;
}

static bool tail_nothing(struct request *request, struct error *error)
{
    return request->item_count == 0 ||
           fail_as(error, ERROR_BAD_REQUEST, "the %s request has %zu frames too many",
                   request_name(request->type), request->item_count);
}

/* A name may become a file's. */
static bool is_name(struct slice text)
{
    bool valid = text.len <= MAX_NAME && isalnum((unsigned char)text.data[0]);
    for (size_t i = 0; valid && i < text.len; i++) {
        char letter = text.data[i];
        valid = isalnum((unsigned char)letter) || letter == '.' || letter == '_' || letter == '-';
    }
    return valid;
}

static bool tail_name(struct request *request, struct error *error)
{
    struct slice text = request->name;
    return is_name(text)
               ? tail_nothing(request, error)
               : fail_as(error, ERROR_BAD_REQUEST,
                         "\"%s\" is not a valid name; use up to %d letters, digits, dots, "
                         "dashes and underscores, starting with a letter or digit",
                         text_show(text).text, MAX_NAME);
}

/* No name can be taken for a number. Only a rename has an empty one. */
static bool tail_table_name(struct request *request, struct error *error)
{
    struct slice text = request->name;
    if (text.len == 0) {
        return tail_nothing(request, error);
    }
    return isalpha((unsigned char)text.data[0]) && is_name(text)
               ? tail_nothing(request, error)
               : fail_as(
                     error, ERROR_BAD_REQUEST,
                     "\"%s\" is not a valid name for a table; use up to %d letters, digits, dots, "
                     "dashes and underscores, starting with a letter",
                     text_show(text).text, MAX_NAME);
}

static bool tail_tables(struct request *request, struct error *error)
{
    for (size_t i = 0; i < request->item_count; i++) {
        if (request->items[i].len != 4) {
            return fail_as(error, ERROR_BAD_REQUEST, "a table frame is %zu bytes; it must be 4",
                           request->items[i].len);
        }
    }
    return true;
}

/* Values of a key, of which an empty one may be a null. */
static bool tail_values(struct request *request, struct error *error)
{
    return request->item_count > 0 || fail_as(error, ERROR_BAD_REQUEST, "the key frame is missing");
}

static bool tail_keys(struct request *request, struct error *error)
{
    return tail_values(request, error) && check_keys(request->items, request->item_count, error);
}

static bool tail_chunk(struct request *request, struct error *error)
{
    if (request->item_count != CHUNK_COLUMNS) {
        return fail_as(error, ERROR_BAD_REQUEST, "a chunk is 4 frames, not %zu",
                       request->item_count);
    }
    struct chunk *chunk = &request->chunk;
    if (!chunk_parse(chunk, request->items, error)) {
        return false;
    }
    for (size_t i = 0; i < chunk->count; i++) {
        if (!check_record(chunk_key(chunk, i), chunk_value(chunk, i), i, error)) {
            return false;
        }
    }
    return true;
}

/* A chunk starts with zeros. */
static bool tail_load(struct request *request, struct error *error)
{
    request->has_batch =
        request->item_count > 0 && slice_starts_with(request->items[0], slice_of_text("rows"));
    return request->has_batch || tail_chunk(request, error);
}

/* Their handler checks them, as it needs memory for their columns. */
static bool tail_batches(struct request *request, struct error *error)
{
    return request->item_count > 0 ||
           fail_as(error, ERROR_BAD_REQUEST, "the frames of a batch are missing");
}

static bool tail_records(struct request *request, struct error *error)
{
    if (request->flags[0] & YAKJOB_WRITE_COLUMNS) {
        return tail_chunk(request, error);
    }
    return request->item_count > 0
               ? check_records(request->items, request->item_count, error)
               : fail_as(error, ERROR_BAD_REQUEST, "the key and value frames are missing");
}

static bool tail_settings(struct request *request, struct error *error)
{
    return check_paired(request->items, request->item_count, "option", error);
}

static bool tail_options(struct request *request, struct error *error)
{
    if (!tail_settings(request, error)) {
        return false;
    }
    for (size_t i = 0; i < request->item_count; i += 2) {
        if (!options_set(&request->options, request->type, request->items[i], request->items[i + 1],
                         error)) {
            return false;
        }
    }
    return request->chunk_size > 0 ||
           fail_as(error, ERROR_BAD_REQUEST,
                   "the chunk size is 0; send an empty frame for the default");
}

static bool tail_numbers(struct request *request, struct error *error)
{
    for (size_t i = 0; i < request->item_count; i++) {
        if (request->items[i].len != 8) {
            return fail_as(error, ERROR_BAD_REQUEST, "a number frame is %zu bytes; it must be 8",
                           request->items[i].len);
        }
    }
    return true;
}

static bool tail_credit(struct request *request, struct error *error)
{
    const struct slice *items = request->items;
    if (request->item_count < 2 || !slice_is(items[0], "format")) {
        return tail_numbers(request, error);
    }
    request->items += 2;
    request->item_count -= 2;
    return options_set(&request->options, request->type, items[0], items[1], error) &&
           tail_numbers(request, error);
}

static bool tail_search(struct request *request, struct error *error)
{
    const struct slice *items = request->items;
    if (request->item_count < 2 || items[0].len != 8 || items[1].len != 8) {
        return fail_as(error, ERROR_BAD_REQUEST,
                       "this query starts with two frames of 8 bytes: an APID and a count");
    }
    request->apid = load_u64(items[0].data);
    request->limit = load_u64(items[1].data);
    request->items += 2;
    request->item_count -= 2;
    return tail_options(request, error);
}

static bool tail_query(struct request *request, struct error *error)
{
    switch (request->flags[0]) {
    case YAKJOB_QUERY_JOBS:
        break;
    case YAKJOB_QUERY_LOG:
    case YAKJOB_QUERY_BAD_RECORDS:
        if (request->item_count != 1) {
            return fail_as(error, ERROR_BAD_REQUEST, "this query takes one APID frame");
        }
        break;
    case YAKJOB_QUERY_HISTORY:
        if (request->item_count != 2) {
            return fail_as(error, ERROR_BAD_REQUEST,
                           "this query takes two frames: an APID and a count");
        }
        break;
    case YAKJOB_QUERY_SEARCH:
        return tail_search(request, error);
    default:
        return fail_as(error, ERROR_BAD_REQUEST, "unknown statistics query 0x%02x",
                       request->flags[0]);
    }
    return tail_numbers(request, error);
}

bool request_next_group(const struct request *request, size_t *position,
                        struct request_group *group)
{
    if (*position >= request->item_count) {
        return false;
    }
    const char *header = request->items[*position].data;
    group->table = load_u32(header);
    group->deletes = header[8] == YAKJOB_GROUP_DELETE;
    group->items = request->items + *position + 1;
    group->item_count = (size_t)load_u32(header + 4) * (group->deletes ? 1 : 2);
    *position += 1 + group->item_count;
    return true;
}

static bool tail_groups(struct request *request, struct error *error)
{
    if (request->item_count == 0) {
        return fail_as(error, ERROR_BAD_REQUEST, "the group header frame is missing");
    }
    for (size_t position = 0, number = 1; position < request->item_count; number++) {
        struct slice header = request->items[position];
        if (header.len != GROUP_HEADER_SIZE || (uint8_t)header.data[8] > YAKJOB_GROUP_DELETE) {
            return fail_as(error, ERROR_BAD_REQUEST,
                           "the header of group %zu must be 9 bytes: table, count, and 0 (put) "
                           "or 1 (delete)",
                           number);
        }
        struct request_group group;
        request_next_group(request, &position, &group);
        if (position > request->item_count) {
            return fail_as(error, group.deletes ? ERROR_GENERAL : ERROR_UNPAIRED_KEY,
                           "group %zu lacks %zu of the frames that its header announces", number,
                           position - request->item_count);
        }
        if (!(group.deletes ? check_keys : check_records)(group.items, group.item_count, error)) {
            return false;
        }
    }
    return true;
}

/* Parameters up to an empty name, then the bitcode. Leaves only the parameters in `items`. */
static bool tail_mapper(struct request *request, struct error *error)
{
    const struct slice *items = request->items;
    size_t at = 0;
    for (; at + 1 < request->item_count && items[at].len > 0; at += 2) {
        if (options_is_reserved(items[at]) &&
            !options_set(&request->options, request->type, items[at], items[at + 1], error)) {
            return false;
        }
    }
    if (at + 2 != request->item_count) {
        return fail_as(error, ERROR_UNPAIRED_KEY,
                       "the request must end with pairs of parameter name and value, an empty "
                       "frame, and the bitcode");
    }
    request->code = items[at + 1];
    request->item_count = at;
    return request->options.mapper.len == 0 || request->code.len == 0 ||
           fail_as(error, ERROR_BAD_REQUEST,
                   "the request has both yak.mapper and bitcode; send one of them");
}

/* Which statuses a request's errors get. */
enum statuses {
    PLAIN,
    REFUSAL,
    OPENING,
    WRITING
};

struct layout {
    uint8_t type;
    const char *name;
    enum statuses statuses;
    /* The allowed bits of each flag byte; 0 where the request has no such byte. */
    uint8_t flags[2];
    const struct field *fields[MAX_FIELDS + 1];
    /* How many of the last fields may be left out. */
    size_t optional;
    /* Checks the frames after the fields. NULL if there may be none. */
    bool (*tail)(struct request *request, struct error *error);
};

enum {
    SYNC = YAKJOB_WRITE_PARTSYNC | YAKJOB_WRITE_FULLSYNC
};

/* clang-format off */
static const struct layout layouts[] = {
    {YAKJOB_SERVER_INFO, "server info", PLAIN, {0}, {0}, 0, NULL},
    {YAKJOB_OPEN_TABLE, "open table", OPENING, {0}, {&table}, 0, tail_settings},
    {YAKJOB_CLOSE_TABLE, "close table", REFUSAL, {0}, {&table}, 0, NULL},
    {YAKJOB_COMPACT, "compact", PLAIN, {0}, {&table, &start, &end}, 0, NULL},
    {YAKJOB_TRUNCATE, "truncate", PLAIN, {0}, {&table}, 0, NULL},
    {YAKJOB_STOP_SERVER, "stop server", PLAIN, {0}, {0}, 0, NULL},
    {YAKJOB_TABLE_INFO, "table info", PLAIN, {0}, {&table}, 0, NULL},
    {YAKJOB_LIST_TABLES, "list tables", PLAIN, {0}, {0}, 0, NULL},
    {YAKJOB_BACKUP, "backup", PLAIN, {0}, {&name}, 0, tail_name},
    {YAKJOB_FIND_TABLE, "find table", PLAIN, {0}, {&name}, 0, tail_table_name},
    {YAKJOB_RESERVE_TABLE, "reserve table", PLAIN, {0}, {&name}, 0, tail_table_name},
    {YAKJOB_RENAME_TABLE, "rename table", PLAIN, {0}, {&table, &new_name, &present_name}, 1,
     tail_table_name},
    {YAKJOB_DROP_TABLE, "drop table", PLAIN, {0}, {&table, &present_name}, 1, NULL},
    {YAKJOB_DESCRIBE_TABLES, "describe tables", PLAIN, {YAKJOB_DESCRIBE_COUNT}, {0}, 0,
     tail_tables},
    {YAKJOB_CREATE_TABLE, "create table", PLAIN, {0}, {&table, &declaration, &present_name}, 1,
     NULL},
    {YAKJOB_READ, "read", REFUSAL, {0}, {&table}, 0, tail_keys},
    {YAKJOB_COUNT, "count", REFUSAL, {0}, {&table, &start, &end}, 2, tail_options},
    {YAKJOB_EXISTS, "exists", REFUSAL, {0}, {&table}, 0, tail_keys},
    {YAKJOB_SCAN, "scan", REFUSAL, {YAKJOB_SCAN_INVERT},
     {&table, &limit, &start, &end, &key_filter, &value_filter, &skip}, 0, NULL},
    {YAKJOB_LIST_KEYS, "list keys", REFUSAL, {YAKJOB_SCAN_INVERT},
     {&table, &limit, &start, &end, &key_filter, &value_filter, &skip}, 0, NULL},
    {YAKJOB_SPLIT_POINTS, "split points", REFUSAL, {0}, {&table, &parts, &start, &end}, 0,
     tail_options},
    {YAKJOB_STORED_KEYS, "stored keys", REFUSAL, {0}, {&table}, 0, tail_values},
    {YAKJOB_READ_ROWS, "read rows", REFUSAL, {0}, {&table}, 0, tail_batches},
    {YAKJOB_PUT, "put", WRITING, {SYNC | YAKJOB_WRITE_COLUMNS}, {&table}, 0, tail_records},
    {YAKJOB_DELETE, "delete", WRITING, {SYNC}, {&table}, 0, tail_keys},
    {YAKJOB_DELETE_RANGE, "delete range", WRITING, {SYNC}, {&table, &limit, &start, &end}, 0, NULL},
    {YAKJOB_WRITE_TABLES, "multi-table write", WRITING, {SYNC}, {0}, 0, tail_groups},
    {YAKJOB_COPY_RANGE, "copy range", WRITING, {SYNC, YAKJOB_COPY_DELETE_FIRST},
     {&table, &target, &limit, &start, &end}, 0, NULL},
    {YAKJOB_COMPARE_AND_SWAP, "compare-and-swap", WRITING,
     {SYNC, YAKJOB_SWAP_EXPECT_ABSENT | YAKJOB_SWAP_DELETE},
     {&table, &key, &expected, &value}, 0, NULL},
    {YAKJOB_INCREMENT, "increment", WRITING, {SYNC}, {&table, &key, &amount}, 0, NULL},
    {YAKJOB_WRITE_ROWS, "write rows", WRITING, {SYNC | YAKJOB_WRITE_DELETE}, {&table}, 0,
     tail_batches},
    {YAKJOB_START_FORWARD, "forward", PLAIN, {0}, {&table, &start, &end, &limit}, 0, tail_options},
    {YAKJOB_START_MAP, "map", WRITING, {0}, {&table, &target, &workers}, 0, tail_mapper},
    {YAKJOB_START_PULL, "pull", PLAIN, {0},
     {&table, &chunk_size, &limit, &start, &end}, 0, tail_options},
    {YAKJOB_START_PUSH, "push", PLAIN, {0},
     {&table, &chunk_size, &limit, &start, &end}, 0, tail_options},
    {YAKJOB_SAVE_MAPPER, "save mapper", PLAIN, {0}, {&name, &code}, 0, tail_name},
    {YAKJOB_LIST_MAPPERS, "list mappers", PLAIN, {0}, {0}, 0, NULL},
    {YAKJOB_DELETE_MAPPER, "delete mapper", PLAIN, {0}, {&name}, 0, NULL},
    {YAKJOB_RERUN, "rerun", WRITING, {0}, {&apid}, 0, tail_options},
    {YAKJOB_STATISTICS, "statistics", PLAIN, {0xFF}, {0}, 0, tail_query},
    {YAKJOB_CANCEL, "cancel", PLAIN, {0}, {&apid}, 0, NULL},
    {YAKJOB_WAIT, "wait", PLAIN, {0}, {&apid, &timeout}, 0, NULL},
    {YAKJOB_PULL_CHUNK, "pull chunk", REFUSAL, {0}, {&apid, &chunk_number}, 1, tail_options},
    {YAKJOB_PUSH_CREDIT, "push credit", PLAIN, {0}, {&apid, &credit}, 0, tail_credit},
    {YAKJOB_START_COPY, "copy", PLAIN, {SYNC},
     {&table, &target, &limit, &start, &end}, 0, tail_options},
    {YAKJOB_START_LOAD, "load", PLAIN, {0}, {&table}, 0, tail_options},
    {YAKJOB_START_ALTER, "alter", PLAIN, {0}, {&table}, 0, tail_options},
    {YAKJOB_LOAD_CHUNK, "load chunk", PLAIN, {0}, {&apid, &chunk_number}, 0, tail_load},
    {YAKJOB_COMMIT_LOAD, "commit load", PLAIN, {0}, {&apid, &chunk_count}, 0, tail_options},
};
/* clang-format on */

static const struct layout *layout_of(uint8_t type)
{
    for (size_t i = 0; i < COUNT_OF(layouts); i++) {
        if (layouts[i].type == type) {
            return &layouts[i];
        }
    }
    return NULL;
}

const char *request_name(uint8_t type)
{
    const struct layout *layout = layout_of(type);
    return layout != NULL ? layout->name : "unknown";
}

size_t request_flag_bytes(uint8_t type)
{
    const struct layout *layout = layout_of(type);
    return layout != NULL ? (size_t)(layout->flags[0] != 0) + (layout->flags[1] != 0) : 0;
}

uint8_t request_error_status(uint8_t type, enum error_kind kind)
{
    const struct layout *layout = layout_of(type);
    enum statuses statuses = layout != NULL ? layout->statuses : PLAIN;
    if (statuses == OPENING && kind == ERROR_UNKNOWN_OPERATOR) {
        return YAKJOB_STATUS_UNKNOWN_OPERATOR;
    }
    if (kind == ERROR_PARTIAL_WRITE) {
        return YAKJOB_STATUS_REFUSED | YAKJOB_STATUS_DATABASE_ERROR;
    }
    if (statuses == WRITING && kind == ERROR_STORAGE) {
        return YAKJOB_STATUS_DATABASE_ERROR;
    }
    bool refused = statuses == WRITING ? kind == ERROR_UNPAIRED_KEY : statuses != PLAIN;
    return refused ? YAKJOB_STATUS_REFUSED : YAKJOB_STATUS_ERROR;
}

bool request_has_magic(struct slice header)
{
    return header.len >= 3 && header.data[0] == YAKJOB_MAGIC &&
           header.data[1] == YAKJOB_PROTOCOL_VERSION;
}

bool request_decode_header(struct request *request, struct slice header, struct error *error)
{
    *request = (struct request){
        .type = YAKJOB_PROTOCOL_ERROR,
        .chunk_size = DEFAULT_CHUNK_SIZE,
        .limit = REQUEST_NO_NUMBER,
        .chunk_number = REQUEST_NO_NUMBER,
        .options = {.map_limit = REQUEST_NO_NUMBER,
                    .table = REQUEST_NO_NUMBER,
                    .until_ms = REQUEST_NO_NUMBER},
    };
    if (!request_has_magic(header)) {
        return fail_as(error, ERROR_BAD_REQUEST,
                       "the header frame must start with 0x31, 0x01 and a request type");
    }
    request->id = slice_after(header, 3);
    const struct layout *layout = layout_of((uint8_t)header.data[2]);
    if (layout == NULL) {
        return fail_as(error, ERROR_BAD_REQUEST, "unknown request type 0x%02x",
                       (uint8_t)header.data[2]);
    }
    request->type = layout->type;
    unsigned unknown = 0;
    for (size_t i = 0; i < request_flag_bytes(layout->type) && request->id.len > 0; i++) {
        request->flags[i] = (uint8_t)request->id.data[0];
        request->id = slice_after(request->id, 1);
        unknown |= request->flags[i] & ~(unsigned)layout->flags[i];
    }
    return unknown == 0 || fail_as(error, ERROR_BAD_REQUEST, "unknown flags 0x%02x", unknown);
}

static bool decode_field(struct request *request, const struct field *field, struct slice frame,
                         struct error *error)
{
    char *member = (char *)request + field->offset;
    if (frame.len == 0 && field->may_be_empty) {
        return true;
    }
    if (field->size == 0) {
        memcpy(member, &frame, sizeof frame);
        return frame.len > 0 ||
               fail_as(error, ERROR_BAD_REQUEST, "the %s frame is empty", field->name);
    }
    if (frame.len != field->size) {
        return fail_as(error, ERROR_BAD_REQUEST, "the %s frame is %zu bytes; it must be %zu%s",
                       field->name, frame.len, field->size, field->may_be_empty ? " or empty" : "");
    }
    memcpy(member, frame.data, frame.len);
    return true;
}

bool request_decode(struct request *request, const struct slice *frames, size_t count,
                    struct error *error)
{
    if (!request_decode_header(request, count > 0 ? frames[0] : slice_of(NULL, 0), error)) {
        return false;
    }
    const struct layout *layout = layout_of(request->type);
    request->frames = frames;
    request->frame_count = count;
    size_t used = 0;
    for (; layout->fields[used] != NULL && used + 1 < count; used++) {
        if (!decode_field(request, layout->fields[used], frames[used + 1], error)) {
            return false;
        }
    }
    if (layout->fields[used] != NULL && layout->fields[used + layout->optional] != NULL) {
        return fail_as(error, ERROR_BAD_REQUEST, "the %s frame is missing",
                       layout->fields[used]->name);
    }
    request->items = frames + used + 1;
    request->item_count = count - used - 1;
    return (layout->tail != NULL ? layout->tail : tail_nothing)(request, error);
}
