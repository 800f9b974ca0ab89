#include "api/gateway/tarantool/one_key.h"

/* The uses of an operation's buffers. */
enum {
    /* The task, then the key, then the tuple of an insert. */
    PLAN,
    NEW_TUPLE,
    /* The new key, or the message of the refusal whose code is the `verdict`. */
    NEW_KEY_OR_MESSAGE,
};

const struct tnt_task *tnt_task_of(const struct operation *operation)
{
    return (const struct tnt_task *)operation->room[PLAN].data;
}

static bool is_counter(const struct tnt_request *request)
{
    return request->action == TNT_COUNT_UP || request->action == TNT_COUNT_DOWN;
}

/* The index that its key is of. */
static const struct tnt_index *index_of(const struct tnt_task *task)
{
    const struct tnt_request *request = &task->request;
    return &task->space->schema->indexes[request->action == TNT_SELECT ? request->select.index : 0];
}

/* Only a secondary TREE is probed for a part of a key. */
static bool takes_partial_key(const struct tnt_index *index)
{
    return index->number > 0 && index->type == TNT_TREE;
}

static bool is_plain_select(const struct tnt_task *task)
{
    const struct tnt_request *request = &task->request;
    if (request->select.index >= task->space->schema->index_count ||
        request->select.match != TNT_EQUAL || request->select.offset > 0 ||
        request->select.limit == 0 || request->select.more_keys.len > 0) {
        return false;
    }
    const struct tnt_index *index = index_of(task);
    return request->tuple.count == index->part_count ||
           (takes_partial_key(index) && request->tuple.count < index->part_count);
}

bool tnt_is_one_key(const struct tnt_task *task)
{
    const struct tnt_request *request = &task->request;
    if (request->action == TNT_SELECT) {
        return is_plain_select(task);
    }
    return request->action == TNT_INSERT || request->action == TNT_UPDATE ||
           request->action == TNT_DELETE || is_counter(request);
}

static struct tnt_tuple tuple_of(struct slice whole)
{
    return (struct tnt_tuple){load_u32(whole.data), slice_after(whole, 4)};
}

static bool check_new_tuple(const struct tnt_task *task, struct tnt_tuple tuple,
                            struct tnt_refusal *refusal)
{
    return tnt_check_tuple(task->space->schema, tuple, refusal) &&
           tnt_check_size(tuple, task->most, refusal);
}

static bool refuse_duplicate(struct tnt_refusal *refusal, unsigned index)
{
    return tnt_refuse(refusal, TNT_DUPLICATE, "Duplicate key exists in unique index %u", index);
}

static bool decide_insert(const struct operation *operation, struct tnt_refusal *refusal)
{
    if (tnt_task_of(operation)->request.flags & TNT_ONLY_ADD) {
        return !operation->old.exists || refuse_duplicate(refusal, 0);
    }
    return operation->old.exists ||
           tnt_refuse(refusal, TNT_NOT_FOUND, "there is no tuple to replace");
}

/* Makes what is in NEW_TUPLE the operation's new value. */
static bool accept_new_tuple(struct operation *operation, struct tnt_refusal *refusal)
{
    const struct tnt_task *task = tnt_task_of(operation);
    operation->new_value = value_of(buffer_slice(&operation->room[NEW_TUPLE]));
    struct tnt_tuple tuple = tuple_of(operation->new_value.bytes);
    if (!check_new_tuple(task, tuple, refusal)) {
        return false;
    }
    if (operation->may_move) {
        struct buffer *key = &operation->room[NEW_KEY_OR_MESSAGE];
        key->len = 0;
        tnt_key_of_tuple(task->space->schema->indexes, tuple, key);
        operation->new_key = buffer_slice(key);
    }
    return true;
}

static bool change_tuple(struct operation *operation, struct tnt_update update,
                         struct tnt_tuple old, struct tnt_refusal *refusal)
{
    return tnt_update_apply(update, old, &operation->room[NEW_TUPLE], refusal) &&
           accept_new_tuple(operation, refusal);
}

/* A counter's tuple is its key, then its count. At 0 it is deleted. */
static bool start_counter(struct operation *operation, struct tnt_refusal *refusal)
{
    struct tnt_tuple key = tnt_task_of(operation)->request.tuple;
    struct buffer *tuple = &operation->room[NEW_TUPLE];
    tuple->len = 0;
    tnt_append_tuple(tuple, (struct tnt_tuple){key.count + 1, key.fields});
    tnt_append_field(tuple, slice_of(&(uint32_t){1}, 4));
    return accept_new_tuple(operation, refusal);
}

static bool step_counter(struct operation *operation, struct tnt_tuple old,
                         struct tnt_refusal *refusal)
{
    const struct tnt_request *request = &tnt_task_of(operation)->request;
    bool goes_up = request->action == TNT_COUNT_UP;
    struct slice count = tnt_tuple_field(old, request->tuple.count);
    if (!goes_up && (count.len == 4 || count.len == 8) && tnt_field_number(count) == 1) {
        return true;
    }
    struct buffer step = {0};
    buffer_append_u32(&step, request->tuple.count);
    buffer_append_byte(&step, goes_up ? TNT_ADD : TNT_SUBTRACT);
    tnt_append_field(&step, slice_of(&(uint32_t){1}, 4));
    struct tnt_update update = {.count = 1, .reader.rest = buffer_slice(&step)};
    bool ok = change_tuple(operation, update, old, refusal);
    buffer_fini(&step);
    return ok;
}

/* False with the code TNT_OK if there is nothing to do. */
static bool decide_change(struct operation *operation, struct tnt_refusal *refusal)
{
    const struct tnt_task *task = tnt_task_of(operation);
    const struct tnt_request *request = &task->request;
    operation->new_value = (struct value){0};
    if (!operation->old.exists) {
        return request->action == TNT_COUNT_UP && start_counter(operation, refusal);
    }
    struct tnt_tuple old;
    if (!tnt_space_tuple(task->space, operation->key, operation->old.bytes, &old, refusal)) {
        return false;
    }
    if (request->action == TNT_DELETE) {
        return !(request->flags & TNT_RETURN_TUPLE) || tnt_check_size(old, task->most, refusal);
    }
    return is_counter(request) ? step_counter(operation, old, refusal)
                               : change_tuple(operation, request->update, old, refusal);
}

static bool decide(struct operation *operation)
{
    struct tnt_refusal refusal;
    refusal.code = TNT_OK;
    bool writes = tnt_task_of(operation)->request.action == TNT_INSERT
                      ? decide_insert(operation, &refusal)
                      : decide_change(operation, &refusal);
    operation->verdict = refusal.code;
    if (refusal.code != TNT_OK) {
        buffer_set(&operation->room[NEW_KEY_OR_MESSAGE], slice_of_text(refusal.error.message));
    }
    return writes;
}

static bool check_task(const struct tnt_task *task, struct tnt_refusal *refusal)
{
    const struct tnt_request *request = &task->request;
    const struct tnt_index *primary = task->space->schema->indexes;
    if (request->action == TNT_INSERT) {
        return check_new_tuple(task, request->tuple, refusal);
    }
    for (size_t i = 0; is_counter(request) && i < primary->part_count; i++) {
        if (primary->parts[i].field != i) {
            return tnt_refuse(refusal, TNT_PROCEDURE_FAILED,
                              "a counter needs a space whose primary key is its first fields");
        }
    }
    const struct tnt_index *index = index_of(task);
    return tnt_check_key(index, request->tuple, takes_partial_key(index), refusal);
}

static enum operation_kind kind_of(const struct tnt_request *request)
{
    if (request->action == TNT_SELECT) {
        return request->select.index == 0 ? OPERATION_GET : OPERATION_PROBE;
    }
    bool overwrites =
        request->action == TNT_INSERT && !(request->flags & (TNT_ONLY_ADD | TNT_ONLY_REPLACE));
    return overwrites ? OPERATION_PUT : OPERATION_UPDATE;
}

bool tnt_plan(const struct tnt_task *task, struct store *store, struct operation *operation,
              struct tnt_refusal *refusal)
{
    const struct tnt_request *request = &task->request;
    const struct tnt_index *primary = task->space->schema->indexes;
    operation->kind = kind_of(request);
    if (!check_task(task, refusal) ||
        !tnt_space_prepare(task->space, store, request->action != TNT_SELECT, refusal)) {
        return false;
    }
    struct buffer *plan = &operation->room[PLAN];
    /* Mostly the one allocation that the request needs. */
    buffer_extend(plan, sizeof *task + 64 + request->tuple.fields.len);
    buffer_set(plan, slice_of(task, sizeof *task));
    if (request->action == TNT_INSERT) {
        tnt_key_of_tuple(primary, request->tuple, plan);
    } else {
        tnt_append_key(index_of(task), request->tuple, plan);
    }
    size_t key_end = plan->len;
    if (request->action == TNT_INSERT) {
        tnt_append_tuple(plan, request->tuple);
        operation->new_value = value_of(slice_after(buffer_slice(plan), key_end));
    }
    operation->key = slice_after(slice_of(plan->data, key_end), sizeof *task);
    operation->table = &task->space->table;
    operation->decide = decide;
    operation->is_insert = request->action == TNT_INSERT && (request->flags & TNT_ONLY_ADD);
    if (operation->kind == OPERATION_PROBE) {
        operation->probe.is_unique = tnt_is_unique_key(index_of(task), request->tuple);
        operation->probe.limit = request->select.limit;
        operation->probe.max_size = task->most;
    }
    for (size_t i = 0; request->action == TNT_UPDATE && i < primary->part_count; i++) {
        operation->may_move |= tnt_update_may_change(request->update, primary->parts[i].field);
    }
    return true;
}

static bool check_outcome(const struct operation *operation, struct tnt_refusal *refusal)
{
    if (operation->outcome == OUTCOME_FAILED) {
        return tnt_refuse(refusal, operation->is_misfit ? TNT_FIELD_TYPE : TNT_STORAGE, "%s",
                          operation->cause);
    }
    if (operation->outcome == OUTCOME_DUPLICATE) {
        struct slice taken = operation->taken;
        return refuse_duplicate(refusal, taken.len > 0 ? (uint8_t)taken.data[0] : 0);
    }
    const struct buffer *message = &operation->room[NEW_KEY_OR_MESSAGE];
    return operation->verdict == TNT_OK ||
           tnt_refuse(refusal, operation->verdict, "%.*s", (int)message->len, message->data);
}

static bool add_record(const struct tnt_task *task, struct slice key, struct slice value,
                       struct tnt_reply *reply, struct tnt_refusal *refusal)
{
    struct tnt_tuple tuple;
    return tnt_space_tuple(task->space, key, value, &tuple, refusal) &&
           tnt_reply_add(reply, tuple, refusal);
}

static bool report_select(const struct operation *operation, struct tnt_reply *reply,
                          struct tnt_refusal *refusal)
{
    const struct tnt_task *task = tnt_task_of(operation);
    bool ok = !operation->old.exists ||
              add_record(task, operation->key, operation->old.bytes, reply, refusal);
    struct slice rest = buffer_slice(&operation->records);
    struct slice key;
    struct slice value;
    while (ok && slice_take_sized(&rest, &key) && slice_take_sized(&rest, &value)) {
        ok = add_record(task, key, value, reply, refusal);
    }
    return ok;
}

bool tnt_report(const struct operation *operation, struct tnt_reply *reply,
                struct tnt_refusal *refusal)
{
    const struct tnt_task *task = tnt_task_of(operation);
    const struct tnt_request *request = &task->request;
    if (!check_outcome(operation, refusal)) {
        return false;
    }
    if (request->action == TNT_SELECT) {
        return report_select(operation, reply, refusal);
    }
    struct value shown = request->action == TNT_DELETE ? operation->old : operation->new_value;
    if (is_counter(request)) {
        const uint32_t zero = 0;
        struct slice count = shown.exists
                                 ? tnt_tuple_field(tuple_of(shown.bytes), request->tuple.count)
                                 : slice_of(&zero, 4);
        return tnt_reply_add_fields(reply, &count, 1, refusal);
    }
    if (shown.exists && (request->flags & TNT_RETURN_TUPLE)) {
        return tnt_reply_add(reply, tuple_of(shown.bytes), refusal);
    }
    reply->count = shown.exists;
    return true;
}
