#include "api/gateway/scalephant/groups.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

#include "api/common/base/locks.h"
#include "api/common/base/text.h"
#include "api/gateway/index/state.h"

void groups_init(struct groups *groups, const struct daemon *daemon)
{
    table_init(&groups->table, daemon, NAMING_START "groups");
    registry_init(&groups->registry);
    for (size_t i = 0; i < GROUP_LOCKS; i++) {
        rwlock_init_writers_first(&groups->locks[i]);
    }
}

void groups_fini(struct groups *groups, struct store *store)
{
    for (size_t i = 0; i < GROUP_LOCKS; i++) {
        pthread_rwlock_destroy(&groups->locks[i]);
    }
    registry_fini(&groups->registry, store);
    table_fini(&groups->table);
}

static pthread_rwlock_t *lock_of(struct groups *groups, const struct name *name)
{
    return &groups->locks[XXH3_64bits(name->group.data, name->group.len) % GROUP_LOCKS];
}

pthread_rwlock_t *groups_share_lock(struct groups *groups, const struct name *name)
{
    pthread_rwlock_t *lock = lock_of(groups, name);
    pthread_rwlock_rdlock(lock);
    return lock;
}

struct table_use groups_use_table(struct groups *groups, struct store *store,
                                  const struct name *name)
{
    pthread_rwlock_t *lock = groups_share_lock(groups, name);
    return (struct table_use){registry_take(&groups->registry, store, name), lock};
}

void groups_end_use(struct groups *groups, struct store *store, struct table_use *use)
{
    pthread_rwlock_unlock(use->lock);
    registry_give_back(&groups->registry, store, use->table);
}

/* Its value is the number of copies that there are, as text. */
static bool decide_to_create(struct operation *operation)
{
    operation->new_value = value_of(slice_of_text("1"));
    return !operation->old.exists;
}

/* Reads, creates or deletes the group's record. The first two tell whether it was there. */
static bool run_on_record(struct groups *groups, struct store *store, const struct name *name,
                          enum operation_kind kind, bool *existed, struct error *error)
{
    struct batch batch = {0};
    struct operation *operation = batch_add(&batch);
    *operation = (struct operation){.kind = kind,
                                    .table = &groups->table,
                                    .key = name->group,
                                    .sync = true,
                                    .decide = decide_to_create};
    batch_run(&batch, store);
    *existed = operation->old.exists;
    bool ok = operation->outcome != OUTCOME_FAILED || fail(error, "%s", operation->cause);
    batch_fini(&batch);
    return ok;
}

bool groups_require(struct groups *groups, struct store *store, const struct name *name,
                    struct error *error)
{
    bool exists;
    return run_on_record(groups, store, name, OPERATION_GET, &exists, error) &&
           (exists ||
            fail(error, "there is no group %s; create it first", text_show(name->group).text));
}

bool groups_create(struct groups *groups, struct store *store, const struct name *name,
                   struct error *error)
{
    bool existed;
    return run_on_record(groups, store, name, OPERATION_UPDATE, &existed, error) &&
           (!existed || fail(error, "the group %s exists already", text_show(name->group).text));
}

struct listing {
    const char *prefix;
    bool counts_indexes;
    struct slice_list *tables;
};

static void note_table(void *context, struct slice stored, uint64_t changed_ms)
{
    const struct listing *listing = context;
    if (listing->counts_indexes && text_has_ending(stored, INDEX_ENDING)) {
        stored.len -= strlen(INDEX_ENDING);
    }
    struct buffer table = {0};
    if (naming_unescape(&table, stored, listing->prefix)) {
        slice_list_add(listing->tables, buffer_slice(&table));
    }
    buffer_fini(&table);
}

/* With `counts_indexes`, an index stands for its table, which may be gone or be listed twice. */
static bool find_tables(struct store *store, bool counts_indexes, struct slice_list *tables,
                        struct error *error)
{
    struct listing listing = {store->daemon->prefix, counts_indexes, tables};
    return table_visit_named(store, note_table, &listing, error);
}

bool groups_list_tables(struct store *store, struct slice_list *names, struct error *error)
{
    struct slice_list tables = {0};
    bool ok = find_tables(store, false, &tables, error);
    struct buffer name = {0};
    for (size_t i = 0; i < tables.count; i++) {
        buffer_set(&name, tables.items[i]);
        buffer_append_text(&name, NAMING_REGION);
        slice_list_add(names, buffer_slice(&name));
    }
    slice_list_sort(names);
    buffer_fini(&name);
    slice_list_fini(&tables);
    return ok;
}

static bool drop_table(struct groups *groups, struct store *store, const struct name *name,
                       struct error *error)
{
    struct tuple_table *table = registry_take(&groups->registry, store, name);
    bool ok = index_drop(&table->table, store, error);
    registry_give_back(&groups->registry, store, table);
    return ok;
}

bool groups_delete_table(struct groups *groups, struct store *store, const struct name *name,
                         struct error *error)
{
    pthread_rwlock_wrlock(lock_of(groups, name));
    bool ok = drop_table(groups, store, name, error);
    pthread_rwlock_unlock(lock_of(groups, name));
    return ok;
}

/* The record goes last, so a failure leaves no table without its group. */
bool groups_delete(struct groups *groups, struct store *store, const struct name *name,
                   struct error *error)
{
    pthread_rwlock_wrlock(lock_of(groups, name));
    struct slice_list tables = {0};
    bool ok = find_tables(store, true, &tables, error);
    for (size_t i = 0; ok && i < tables.count; i++) {
        struct name table;
        ok = naming_parse_table(&table, tables.items[i], store->daemon->prefix, error) &&
             (!slice_equal(table.group, name->group) || drop_table(groups, store, &table, error));
    }
    bool exists;
    ok = ok && run_on_record(groups, store, name, OPERATION_GET, &exists, error) &&
         (!exists || run_on_record(groups, store, name, OPERATION_DELETE, &exists, error));
    pthread_rwlock_unlock(lock_of(groups, name));
    slice_list_fini(&tables);
    return ok;
}
