#include "api/gateway/tarantool/auto_increment.h"

#include "api/gateway/store/scan.h"

struct greatest {
    const struct tnt_space *space;
    struct tnt_refusal *refusal;
    uint64_t number;
    bool ok;
};

static bool note_greatest(void *context, struct slice key, struct slice value)
{
    struct greatest *greatest = context;
    struct tnt_tuple tuple;
    greatest->ok = tnt_space_tuple(greatest->space, key, value, &tuple, greatest->refusal);
    if (greatest->ok) {
        greatest->number = tnt_field_number(tnt_tuple_shift(&tuple));
    }
    return false;
}

static bool append_next_number(struct tnt_space *space, struct store *store, struct buffer *out,
                               struct tnt_refusal *refusal)
{
    struct greatest greatest = {space, refusal, 0, true};
    struct range all;
    range_init(&all, slice_of(NULL, 0), slice_of(NULL, 0));
    struct scan scan = {&all, .is_reverse = true, .expected = 1, .visit = note_greatest,
                        .context = &greatest};
    bool ok = scan_table(&scan, store, &space->table, tnt_storage_error(refusal)) && greatest.ok;
    range_fini(&all);
    bool is_wide = space->schema->indexes->parts->type == TNT_NUM64;
    if (ok && greatest.number == (is_wide ? UINT64_MAX : UINT32_MAX)) {
        return tnt_refuse(refusal, TNT_PROCEDURE_FAILED, "no number is above the greatest key");
    }
    uint64_t next = greatest.number + 1;
    tnt_append_field(out, slice_of(&next, is_wide ? 8 : 4));
    return ok;
}

/* Sets `was_taken` if another writer used the number first. */
static bool try_insert(const struct tnt_task *task, struct store *store, struct tnt_reply *reply,
                       bool *was_taken, struct tnt_refusal *refusal)
{
    struct buffer fields = {0};
    bool ok = append_next_number(task->space, store, &fields, refusal);
    buffer_append(&fields, task->request.tuple.fields);
    struct tnt_task insert = *task;
    insert.request.action = TNT_INSERT;
    insert.request.flags |= TNT_ONLY_ADD;
    insert.request.tuple = (struct tnt_tuple){task->request.tuple.count + 1, buffer_slice(&fields)};

    struct batch batch = {0};
    struct operation *operation = batch_add(&batch);
    ok = ok && tnt_plan(&insert, store, operation, refusal);
    if (ok) {
        batch_run(&batch, store);
        ok = tnt_report(operation, reply, refusal);
    }
    *was_taken = operation->outcome == OUTCOME_DECLINED;
    batch_fini(&batch);
    buffer_fini(&fields);
    return ok;
}

bool tnt_auto_increment(const struct tnt_task *task, struct store *store, struct tnt_reply *reply,
                        struct tnt_refusal *refusal)
{
    struct tnt_space *space = task->space;
    const struct tnt_index *primary = space->schema->indexes;
    if (primary->type != TNT_TREE || primary->parts->field != 0 ||
        primary->parts->type == TNT_STR) {
        return tnt_refuse(refusal, TNT_UNSUPPORTED,
                          "box.auto_increment needs a primary TREE on a number in field 0");
    }
    bool ok = tnt_space_prepare(space, store, true, refusal);
    pthread_mutex_lock(&space->numbering);
    for (bool goes_on = ok; goes_on;) {
        ok = try_insert(task, store, reply, &goes_on, refusal);
    }
    pthread_mutex_unlock(&space->numbering);
    return ok;
}
