#include "api/gateway/scalephant/run.h"

#include <time.h>

/* `count` if it has none of that name. */
static size_t place_of(const struct run *run, const struct name *name)
{
    size_t at = 0;
    while (at < run->count && !slice_equal(run->tables[at].name, name->table)) {
        at++;
    }
    return at;
}

bool run_takes(const struct run *run, const struct name *name)
{
    return run->count == 0 ||
           (slice_equal(run->group, name->group) && place_of(run, name) < RUN_MAX_TABLES);
}

static int64_t wall_clock_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return (int64_t)now.tv_sec * 1000000000 + now.tv_nsec;
}

/* A write would make the table. So where there is none, the delete stays a read. */
static bool plan_delete(struct run_table *own, struct store *store, struct operation *operation,
                        struct error *error)
{
    if (!own->exists && !own->was_located) {
        struct place place;
        if (!table_locate(operation->table, store, false, &place, error)) {
            return false;
        }
        own->was_located = true;
        own->exists = place.is_found;
    }
    if (own->exists) {
        const struct scalephant_tuple tombstone = {
            .key = operation->key, .timestamp = wall_clock_ns(), .is_tombstone = true};
        stored_plan_write(operation, own->table, &tombstone);
    }
    return true;
}

bool run_plan(struct run *run, struct groups *groups, struct store *store,
              const struct scalephant_request *request, const struct name *name,
              struct operation *operation, struct error *error)
{
    bool is_first = run->count == 0;
    if (is_first) {
        run->lock = groups_share_lock(groups, name);
        run->group = name->group;
    }
    struct run_table *own = &run->tables[place_of(run, name)];
    if (own == run->tables + run->count) {
        *own = (struct run_table){.table = registry_take(&groups->registry, store, name),
                                  .name = name->table};
        run->count++;
    }
    operation->kind = OPERATION_GET;
    operation->table = &own->table->table;
    operation->key = request->tuple.key;
    bool ok = true;
    if (request->type == SCALEPHANT_DELETE) {
        ok = plan_delete(own, store, operation, error);
    } else if (request->type == SCALEPHANT_INSERT) {
        ok = run->group_exists = run->group_exists || groups_require(groups, store, name, error);
        own->exists |= ok;
        stored_plan_write(operation, own->table, &request->tuple);
    }
    if (!ok && is_first) {
        run_end(run, groups, store);
    }
    return ok;
}

void run_end(struct run *run, struct groups *groups, struct store *store)
{
    if (run->count == 0) {
        return;
    }
    pthread_rwlock_unlock(run->lock);
    for (size_t i = 0; i < run->count; i++) {
        registry_give_back(&groups->registry, store, run->tables[i].table);
    }
    *run = (struct run){0};
}
