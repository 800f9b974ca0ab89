#include "api/gateway/scalephant/stored.h"

#include "api/common/base/text.h"
#include "api/common/records/scalephant_row.h"
#include "api/gateway/scalephant/zorder.h"

void stored_encode(struct buffer *value, const struct scalephant_tuple *tuple)
{
    scalephant_value_start(value, tuple->timestamp, tuple->box.bytes.len);
    bbox_append(value, tuple->box, true);
    buffer_append(value, tuple->data);
}

bool stored_decode(struct scalephant_tuple *tuple, struct slice key, struct slice value,
                   size_t dimensions, struct error *error)
{
    struct scalephant_value parts;
    bool is_whole = scalephant_value_parse(&parts, value);
    *tuple = (struct scalephant_tuple){
        key, parts.timestamp, {parts.box, .is_little_endian = true}, .data = parts.data};
    bool ok = is_whole ? scalephant_check_tuple(tuple, dimensions, error)
                       : fail(error, "its value is too short");
    return ok || fail(error, "the record \"%s\" is no tuple: %s; replace or delete it",
                      text_show(key).text, error->message);
}

void stored_list_entries(const void *context, struct slice key, struct slice value,
                         struct entries *entries)
{
    const struct tuple_table *table = context;
    struct scalephant_tuple tuple;
    struct error ignored;
    struct buffer prefix = {0};
    if (!stored_decode(&tuple, key, value, table->dimensions, &ignored)) {
        buffer_append_byte(&prefix, STORED_DAMAGED);
    } else if (tuple.box.bytes.len > 0) {
        buffer_append_byte(&prefix, STORED_BOX);
        zorder_append(&prefix, tuple.box);
    }
    if (prefix.len > 0) {
        entries_add(entries, buffer_slice(&prefix), false);
    }
    buffer_fini(&prefix);
}

bool stored_supersedes(const struct scalephant_tuple *tuple, int64_t old_timestamp)
{
    return tuple->is_tombstone ? tuple->timestamp >= old_timestamp
                               : tuple->timestamp > old_timestamp;
}

/* The operation's first room has the new value. A record that is no tuple always gives way. */
static bool decide(struct operation *operation, bool is_tombstone)
{
    const struct tuple_table *table = operation->context;
    struct slice value = buffer_slice(operation->room);
    operation->new_value = (struct value){!is_tombstone, value};
    if (!operation->old.exists) {
        return !is_tombstone;
    }
    const struct scalephant_tuple new = {.timestamp = (int64_t)load_u64(value.data),
                                         .is_tombstone = is_tombstone};
    struct scalephant_tuple old;
    struct error ignored;
    return !stored_decode(&old, operation->key, operation->old.bytes, table->dimensions,
                          &ignored) ||
           stored_supersedes(&new, old.timestamp);
}

static bool decide_insert(struct operation *operation)
{
    return decide(operation, false);
}

static bool decide_delete(struct operation *operation)
{
    return decide(operation, true);
}

void stored_plan_write(struct operation *operation, struct tuple_table *table,
                       const struct scalephant_tuple *tuple)
{
    operation->kind = OPERATION_UPDATE;
    operation->table = &table->table;
    operation->key = tuple->key;
    operation->context = table;
    operation->is_insert = !tuple->is_tombstone;
    operation->decide = tuple->is_tombstone ? decide_delete : decide_insert;
    stored_encode(operation->room, tuple);
}
