#include "storage/tables/store_private.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include "api/common/base/files.h"
#include "api/common/base/machine.h"
#include "api/common/base/text.h"
#include "storage/rocks/block_cache.h"
#include "storage/sync/syncer.h"
#include "storage/tables/moment.h"
#include "storage/tables/table.h"

/* rocksdb::kBlockCacheTier, which the C API has no name for. */
enum {
    READ_TIER_NO_DISK = 1
};

/* An open table takes about half of these, which leaves as many to everything else. */
enum {
    DESCRIPTORS_FOR_A_CLAIM = 16,
    MAX_CLAIMED_TABLES = 8192
};

static size_t count_claimable_tables(void)
{
    struct rlimit files = {0};
    getrlimit(RLIMIT_NOFILE, &files);
    return MIN(files.rlim_cur / DESCRIPTORS_FOR_A_CLAIM, MAX_CLAIMED_TABLES);
}

static bool lock_folder(struct store *store, const char *folder, struct error *error)
{
    store->lock_fd = open(folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (store->lock_fd >= 0 && flock(store->lock_fd, LOCK_EX | LOCK_NB) == 0) {
        return true;
    }
    if (errno == EWOULDBLOCK) {
        return fail(error, "another yakjobd is using %s; stop it or choose another --data-dir",
                    folder);
    }
    return fail_errno(error, ERROR_STORAGE, "cannot lock %s", folder);
}

/* A thread inherits its priority, so RocksDB's must not be started by a job's threads. */
static void start_background_threads(void)
{
    int cores = (int)machine_measure().cores;
    rocksdb_env_t *env = rocksdb_create_default_env();
    rocksdb_env_set_background_threads(env, MAX(2, cores / 2));
    rocksdb_env_set_high_priority_background_threads(env, MAX(2, cores / 4));
    rocksdb_env_destroy(env);
}

struct store *store_open(const char *folder, struct store_limits limits, struct error *error)
{
    start_background_threads();
    struct store *store = memory_new(1, sizeof *store);
    store->tables_folder = memory_format("%s/tables", folder);
    store->scratch_folder = memory_format("%s/staging", folder);
    store->lock_fd = -1;
    store->commons.limits = limits;
    store->gate = gate_new();
    store->max_claimed = MAX(limits.max_open_tables, count_claimable_tables());
    store->commons.block_cache = block_cache_new(limits.block_cache_bytes);
    store->commons.read_options = rocksdb_readoptions_create();
    store->commons.memory_read_options = rocksdb_readoptions_create();
    rocksdb_readoptions_set_read_tier(store->commons.memory_read_options, READ_TIER_NO_DISK);
    pthread_mutex_init(&store->lock, NULL);
    pthread_cond_init(&store->changed, NULL);

    if (!syncer_start(error) || !files_make_folder(folder, error) ||
        !lock_folder(store, folder, error)) {
        store_close(store);
        return NULL;
    }
    return store;
}

bool store_prepare(struct store *store, struct error *error)
{
    return (fchmod(store->lock_fd, 0700) == 0 ||
            fail_errno(error, ERROR_STORAGE,
                       "cannot make the data directory private; it must belong to this user")) &&
           files_make_folder(store->tables_folder, error) &&
           files_make_folder(store->scratch_folder, error) &&
           files_empty_folder(store->scratch_folder, error);
}

void store_close(struct store *store)
{
    keeper_stop(store);
    while (store->tables != NULL) {
        struct table *table = store->tables;
        store->tables = table->next;
        /* What a failed flush leaves out of the files is in the write-ahead log. */
        struct error ignored;
        table_unload(table, &ignored);
        table_free(table);
    }
    syncer_stop();
    rocksdb_readoptions_destroy(store->commons.memory_read_options);
    rocksdb_readoptions_destroy(store->commons.read_options);
    rocksdb_cache_destroy(store->commons.block_cache);
    if (store->lock_fd >= 0) {
        close(store->lock_fd);
    }
    gate_free(store->gate);
    free(store->scratch_folder);
    free(store->tables_folder);
    free(store);
}

void store_guard_creation(struct store *store, creation_check *check, void *context)
{
    store->check_creation = check;
    store->check_context = context;
}

void store_greet_tables(struct store *store, void (*greet)(struct table *table))
{
    store->greet = greet;
}

const char *store_scratch_folder(const struct store *store)
{
    return store->scratch_folder;
}

static struct table *find(struct store *store, uint32_t id)
{
    assert(mutex_is_mine(&store->lock));
    struct table *table = store->buckets[id % STORE_BUCKETS];
    while (table != NULL && table->id != id) {
        table = table->next_in_bucket;
    }
    return table;
}

/* Waits until nobody has the table reserved, and becomes a user of it. */
static struct table *enter(struct store *store, uint32_t id)
{
    struct table *table;
    while ((table = find(store, id)) != NULL && table->reserved) {
        pthread_cond_wait(&store->changed, &store->lock);
    }
    if (table == NULL) {
        table = table_new(store, id);
        table->next = store->tables;
        store->tables = table;
        table->next_in_bucket = store->buckets[id % STORE_BUCKETS];
        store->buckets[id % STORE_BUCKETS] = table;
    }
    table->users++;
    table->last_use = ++store->serial;
    return table;
}

static void leave(struct table *table)
{
    assert(mutex_is_mine(&table->store->lock) && table->users > 0);
    struct store *store = table->store;
    if (table->reserved) {
        pthread_cond_broadcast(&store->changed);
    }
    if (--table->users > 0 || table_exists(table)) {
        return;
    }
    struct table **link = &store->tables;
    while (*link != table) {
        link = &(*link)->next;
    }
    *link = table->next;
    link = &store->buckets[table->id % STORE_BUCKETS];
    while (*link != table) {
        link = &(*link)->next_in_bucket;
    }
    *link = table->next_in_bucket;
    table_free(table);
}

static struct claim *find_claim(const struct table *table, struct claim claim)
{
    assert(mutex_is_mine(&table->store->lock));
    struct claim *found = table->claims;
    while (found->apid != claim.apid || found->writes != claim.writes) {
        found++;
    }
    return found;
}

/* Fails if the table has a claim, but for `own`, or with `only_writers` one that writes it. */
static bool check_unclaimed(const struct table *table, const struct claim *own, bool only_writers,
                            struct error *error)
{
    assert(mutex_is_mine(&table->store->lock));
    char users[256] = "";
    size_t len = 0;
    bool is_claimed = false;
    for (size_t i = 0; i < table->claim_count; i++) {
        const struct claim *claim = &table->claims[i];
        if (claim == own || (only_writers && !claim->writes)) {
            continue;
        }
        is_claimed = true;
        if (claim->apid != 0 && len < sizeof users - 32) {
            len += (size_t)snprintf(users + len, sizeof users - len, "%s%" PRIu64,
                                    len > 0 ? ", " : "job ", claim->apid);
        }
    }
    return !is_claimed ||
           fail_as(error, ERROR_IN_USE,
                   "table %" PRIu32 " is in use by %s; wait for that to end, or cancel it",
                   table->id, len > 0 ? users : "a copy or a job that is starting");
}

static bool add_claim(struct table *table, struct claim claim, struct error *error)
{
    assert(mutex_is_mine(&table->store->lock));
    struct store *store = table->store;
    if (table->claim_count == 0 && store->claimed_count >= store->max_claimed) {
        return fail_as(
            error, ERROR_BUSY,
            "jobs hold %zu tables, which is the limit; wait for some to end, or raise the "
            "server's limit of open files or its --max-open-tables",
            store->max_claimed);
    }
    store->claimed_count += table->claim_count == 0;
    table->claims = memory_reserve(table->claims, &table->claim_capacity, table->claim_count + 1,
                                   sizeof *table->claims);
    table->claims[table->claim_count++] = claim;
    return true;
}

static void greet(struct table *table)
{
    if (table->is_greeted || table->store->greet == NULL) {
        return;
    }
    pthread_mutex_lock(&table->greeting);
    if (!table->is_greeted && table_exists(table)) {
        table->store->greet(table);
    }
    table->is_greeted = true;
    pthread_mutex_unlock(&table->greeting);
}

static struct table *acquire(struct store *store, uint32_t id, const struct claim *claim,
                             struct error *error)
{
    pthread_mutex_lock(&store->lock);
    struct table *table = enter(store, id);
    if (claim != NULL && !add_claim(table, *claim, error)) {
        leave(table);
        pthread_mutex_unlock(&store->lock);
        return NULL;
    }
    pthread_mutex_unlock(&store->lock);
    if (table_exists(table) || table_load(table, error)) {
        greet(table);
        return table;
    }
    if (claim != NULL) {
        table_unclaim(table, *claim);
    } else {
        table_release(table);
    }
    return NULL;
}

struct table *store_acquire(struct store *store, uint32_t id, struct error *error)
{
    return acquire(store, id, NULL, error);
}

struct table *store_acquire_another(struct store *store, uint32_t id, struct error *error)
{
    size_t used = 0;
    pthread_mutex_lock(&store->lock);
    if (find(store, id) == NULL) {
        for (const struct table *table = store->tables; table != NULL; table = table->next) {
            used += table->users > 0;
        }
    }
    pthread_mutex_unlock(&store->lock);
    if (used >= store->max_claimed + store->commons.limits.max_open_tables) {
        error_set(error, ERROR_BUSY,
                  "%zu tables are in use; try again, write to fewer tables at once, or raise "
                  "--max-open-tables",
                  used);
        return NULL;
    }
    return store_acquire(store, id, error);
}

struct table *store_try_acquire(struct store *store, uint32_t id)
{
    pthread_mutex_lock(&store->lock);
    struct table *table = find(store, id);
    table = table != NULL && table_exists(table) && !table->reserved ? enter(store, id) : NULL;
    pthread_mutex_unlock(&store->lock);
    return table;
}

struct table *store_claim(struct store *store, uint32_t id, bool writes, struct error *error)
{
    return acquire(store, id, &(struct claim){.writes = writes}, error);
}

void table_name_claim(struct table *table, struct claim claim)
{
    pthread_mutex_lock(&table->store->lock);
    *find_claim(table, (struct claim){.writes = claim.writes}) = claim;
    pthread_mutex_unlock(&table->store->lock);
}

bool store_check_no_writer(struct store *store, uint32_t id, struct error *error)
{
    pthread_mutex_lock(&store->lock);
    const struct table *table = find(store, id);
    bool ok = table == NULL || check_unclaimed(table, NULL, true, error);
    pthread_mutex_unlock(&store->lock);
    return ok;
}

void table_retain(struct table *table)
{
    pthread_mutex_lock(&table->store->lock);
    table->users++;
    pthread_mutex_unlock(&table->store->lock);
}

void table_release(struct table *table)
{
    struct store *store = table->store;
    pthread_mutex_lock(&store->lock);
    leave(table);
    pthread_mutex_unlock(&store->lock);
}

void table_unclaim(struct table *table, struct claim claim)
{
    struct store *store = table->store;
    pthread_mutex_lock(&store->lock);
    struct claim *found = find_claim(table, claim);
    table->claim_count--;
    store->claimed_count -= table->claim_count == 0;
    memmove(found, found + 1, (size_t)(table->claims + table->claim_count - found) * sizeof claim);
    leave(table);
    pthread_mutex_unlock(&store->lock);
}

struct table *store_reserve(struct store *store, uint32_t id, uint64_t apid, struct error *error)
{
    pthread_mutex_lock(&store->lock);
    struct table *table = enter(store, id);
    const struct claim *own = apid != 0 ? find_claim(table, (struct claim){apid, true}) : NULL;
    if (check_unclaimed(table, own, false, error)) {
        table->reserved = true;
        while (table->users > 1 + table->claim_count) {
            pthread_cond_wait(&store->changed, &store->lock);
        }
    } else {
        leave(table);
        table = NULL;
    }
    pthread_mutex_unlock(&store->lock);
    return table;
}

bool table_is_reserved(const struct table *table)
{
    pthread_mutex_lock(&table->store->lock);
    bool is_reserved = table->reserved;
    pthread_mutex_unlock(&table->store->lock);
    return is_reserved;
}

void table_unreserve(struct table *table)
{
    struct store *store = table->store;
    pthread_mutex_lock(&store->lock);
    assert(table->reserved);
    table->reserved = false;
    pthread_cond_broadcast(&store->changed);
    leave(table);
    pthread_mutex_unlock(&store->lock);
}

/* The idle table that was used longest ago, if more than `most` are open for no job or chore. */
static struct table *find_surplus(struct store *store, size_t most)
{
    assert(mutex_is_mine(&store->lock));
    struct table *oldest = NULL;
    size_t count = 0;
    for (struct table *table = store->tables; table != NULL; table = table->next) {
        if (table->care.tended != NULL) {
            continue;
        }
        count += table_exists(table) && table->claim_count == 0;
        if (table->users == 0 && (oldest == NULL || table->last_use < oldest->last_use)) {
            oldest = table;
        }
    }
    return count > most ? oldest : NULL;
}

static bool close_surplus(struct store *store, size_t most)
{
    pthread_mutex_lock(&store->lock);
    struct table *idle = find_surplus(store, most);
    if (idle != NULL) {
        idle->users = 1;
        idle->reserved = true;
    }
    pthread_mutex_unlock(&store->lock);
    if (idle != NULL) {
        struct error ignored;
        table_unload(idle, &ignored);
        table_unreserve(idle);
    }
    return idle != NULL;
}

void store_close_idle_tables(struct store *store)
{
    while (!store->interrupted && close_surplus(store, store->commons.limits.max_open_tables)) {
    }
}

/* A request closes one table at most, however many are over the limit. */
void store_take_slot(struct store *store)
{
    close_surplus(store, store->commons.limits.max_open_tables - 1);
    pthread_mutex_lock(&store->lock);
    store->open_count++;
    pthread_mutex_unlock(&store->lock);
}

void store_return_slot(struct store *store)
{
    pthread_mutex_lock(&store->lock);
    store->open_count--;
    pthread_mutex_unlock(&store->lock);
}

struct table **store_acquire_open(struct store *store, size_t *count)
{
    pthread_mutex_lock(&store->lock);
    struct table **tables = (struct table **)memory_new(store->open_count, sizeof *tables);
    *count = 0;
    for (struct table *table = store->tables; table != NULL; table = table->next) {
        if (!table->reserved && table_exists(table)) {
            table->users++;
            tables[(*count)++] = table;
        }
    }
    pthread_mutex_unlock(&store->lock);
    return tables;
}

void store_release_all(struct table **tables, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        table_release(tables[i]);
    }
    free((void *)tables);
}

struct store_reads store_count_reads(const struct store *store)
{
    return (struct store_reads){store->commons.records_read_directly,
                                store->commons.records_iterated};
}

void store_interrupt(struct store *store)
{
    store->interrupted = true;
    size_t count;
    struct table **tables = store_acquire_open(store, &count);
    for (size_t i = 0; i < count; i++) {
        struct database *database = table_database(tables[i]);
        rocksdb_disable_manual_compaction(database->db);
        database_release(database);
    }
    store_release_all(tables, count);
}

bool store_describe(struct store *store, uint32_t id, struct table_info *info, struct error *error)
{
    *info = (struct table_info){.max_open = -1};
    pthread_mutex_lock(&store->lock);
    for (struct table *table = store->tables; table != NULL; table = table->next) {
        if (table_exists(table)) {
            info->max_open = MAX(info->max_open, (int64_t)table->id);
            info->open |= table->id == id;
        }
    }
    pthread_mutex_unlock(&store->lock);
    struct table *on_disk = table_new(store, id);
    info->file_size = files_folder_size(on_disk->folder);
    struct stat file;
    if (stat(on_disk->settings_path, &file) == 0 || stat(on_disk->folder, &file) == 0) {
        info->changed_ns = file.st_mtim.tv_sec * 1000000000 + file.st_mtim.tv_nsec;
    }
    bool ok = table_exists_on_disk(on_disk, &info->exists, error) &&
              settings_load(&info->settings, id, on_disk->settings_path, on_disk->folder, error);
    table_free(on_disk);
    struct table *idle = store_try_acquire(store, id);
    if (idle != NULL) {
        struct database *database = table_database(idle);
        info->snapshots = rocks_property(database->db, "rocksdb.num-snapshots");
        database_release(database);
        info->settings = idle->settings;
        table_release(idle);
    }
    return ok;
}

bool store_has_table(struct store *store, uint32_t id, bool *exists, struct error *error)
{
    struct table *table = table_new(store, id);
    bool ok = table_exists_on_disk(table, exists, error);
    table_free(table);
    return ok;
}

static int compare_ids(const void *a, const void *b)
{
    return (load_u32(a) > load_u32(b)) - (load_u32(a) < load_u32(b));
}

bool store_list(struct store *store, uint32_t **ids, size_t *count, struct error *error)
{
    struct slice_list names = {0};
    bool ok = files_list(store->tables_folder, &names, error);
    *ids = memory_new(names.count, sizeof **ids);
    *count = 0;
    for (size_t i = 0; ok && i < names.count; i++) {
        uint64_t id;
        if (text_parse_u64(names.items[i], UINT32_MAX, &id)) {
            bool exists;
            ok = store_has_table(store, (uint32_t)id, &exists, error);
            (*ids)[*count] = (uint32_t)id;
            *count += exists;
        }
    }
    qsort(*ids, *count, sizeof **ids, compare_ids);
    slice_list_fini(&names);
    return ok;
}
