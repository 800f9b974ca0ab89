#include "storage/tables/keeper.h"

#include <errno.h>
#include <sys/prctl.h>

#include "api/common/base/clock.h"
#include "api/common/base/files.h"
#include "api/common/base/priority.h"
#include "storage/tables/chores.h"
#include "storage/tables/store_private.h"
#include "storage/tables/table.h"

enum {
    /* One may be held up by a long compaction. */
    THREADS = 2,
    TICK_MS = 200,
    LOOK_INTERVAL_MS = 1000,
    /* A thread rests this many times as long as it has computed, up to the interval. */
    REST_FACTOR = 10
};

/* Under the store's lock. */
struct keeper {
    pthread_t threads[THREADS];
    size_t thread_count;
    pthread_cond_t stopping;
    bool must_stop;
    /* Tables that were closed with chores that may be due, oldest first. */
    uint32_t *closed;
    size_t closed_count;
    size_t closed_capacity;
};

/* The functions from here up to keeper_start expect the store's lock, and may let go of it. */

static void rest(struct store *store, int64_t ms)
{
    assert(mutex_is_mine(&store->lock));
    struct timespec end = clock_deadline(clock_now_ms() + ms);
    if (!store->keeper->must_stop && ms > 0) {
        pthread_cond_clockwait(&store->keeper->stopping, &store->lock, CLOCK_MONOTONIC, &end);
    }
}

static bool is_large(struct store *store, uint32_t id)
{
    struct table *on_disk = table_new(store, id);
    uint64_t bytes = files_folder_size(on_disk->folder);
    table_free(on_disk);
    return bytes > CHORES_SLACK_BYTES;
}

static bool visit_closed_table(struct store *store)
{
    assert(mutex_is_mine(&store->lock));
    struct keeper *keeper = store->keeper;
    if (keeper->closed_count == 0) {
        return false;
    }
    uint32_t id = keeper->closed[0];
    memmove(keeper->closed, keeper->closed + 1, --keeper->closed_count * sizeof id);
    pthread_mutex_unlock(&store->lock);
    struct error ignored;
    struct table *open = store_try_acquire(store, id);
    struct table *table =
        open == NULL && is_large(store, id) ? store_acquire(store, id, &ignored) : open;
    if (table != NULL && table_exists(table)) {
        pthread_mutex_lock(&store->lock);
        table->care.visit = open == NULL ? table->last_use : 0;
        table->care.next_look_ms = 1;
        pthread_mutex_unlock(&store->lock);
        struct database *database = table_database(table);
        wear_note_change(&database->wear);
        database_release(database);
    }
    if (table != NULL) {
        table_release(table);
    }
    pthread_mutex_lock(&store->lock);
    return true;
}

static bool is_free(const struct table *table)
{
    return table_exists(table) && !table->reserved && table->care.tended == NULL;
}

static bool may_have_chores(struct table *table)
{
    pthread_mutex_lock(&table->database_lock);
    bool may = chores_may_be_due(&table->care, table->database);
    pthread_mutex_unlock(&table->database_lock);
    return may;
}

/* The one that has waited longest. A table's wait starts when its change is first noticed. */
static struct table *find_due_table(struct store *store)
{
    assert(mutex_is_mine(&store->lock));
    int64_t now = clock_now_ms();
    struct table *due = NULL;
    for (struct table *table = store->tables; table != NULL; table = table->next) {
        struct care *care = &table->care;
        if (!is_free(table) || !may_have_chores(table)) {
            continue;
        }
        care->next_look_ms = care->next_look_ms != 0 ? care->next_look_ms : now + LOOK_INTERVAL_MS;
        if (care->next_look_ms <= (due != NULL ? due->care.next_look_ms : now)) {
            due = table;
        }
    }
    return due;
}

static bool tend_table(struct store *store)
{
    assert(mutex_is_mine(&store->lock));
    struct table *table = find_due_table(store);
    if (table == NULL) {
        return false;
    }
    struct care *care = &table->care;
    struct database *database = care->tended = table_database(table);
    care->must_stop = false;
    database->wear.needs_look = false;
    pthread_mutex_unlock(&store->lock);
    if (!chores_do(care, table->settings.op)) {
        wear_note_change(&database->wear);
    }
    pthread_mutex_lock(&store->lock);
    /* One that was replaced meanwhile is closed without the lock. */
    struct database *replaced = database != table->database ? database_retain(database) : NULL;
    database_release(database);
    care->tended = NULL;
    care->next_look_ms = 0;
    pthread_cond_broadcast(&store->changed);
    pthread_mutex_unlock(&store->lock);
    database_release(replaced);
    pthread_mutex_lock(&store->lock);
    return true;
}

static bool close_table(struct store *store)
{
    assert(mutex_is_mine(&store->lock));
    struct table *table = store->tables;
    while (table != NULL && !(is_free(table) && table->users == 0 &&
                              (table->care.must_reopen || (table->care.visit == table->last_use &&
                                                           !may_have_chores(table))))) {
        table = table->next;
    }
    if (table == NULL) {
        return false;
    }
    table->users = 1;
    table->reserved = true;
    pthread_mutex_unlock(&store->lock);
    struct error ignored;
    table_unload(table, &ignored);
    table_unreserve(table);
    pthread_mutex_lock(&store->lock);
    return true;
}

static void *run(void *argument)
{
    struct store *store = argument;
    prctl(PR_SET_NAME, "keeper");
    priority_give_way(0);
    pthread_mutex_lock(&store->lock);
    rest(store, LOOK_INTERVAL_MS);
    while (!store->keeper->must_stop && !store->interrupted) {
        int64_t start_ms = clock_read_ms(CLOCK_THREAD_CPUTIME_ID);
        bool has_worked = visit_closed_table(store);
        has_worked |= tend_table(store);
        has_worked |= close_table(store);
        int64_t work_ms = clock_read_ms(CLOCK_THREAD_CPUTIME_ID) - start_ms;
        rest(store, has_worked ? MIN(work_ms * REST_FACTOR, LOOK_INTERVAL_MS) : TICK_MS);
    }
    pthread_mutex_unlock(&store->lock);
    return NULL;
}

/* A database that is stopped does no more compactions, so the table must close afterwards. */
static void stop_chores(struct table *table)
{
    struct store *store = table->store;
    struct database *database = database_retain(table->care.tended);
    if (database == NULL) {
        return;
    }
    table->care.must_stop = true;
    pthread_mutex_unlock(&store->lock);
    rocksdb_cancel_all_background_work(database->db, 0);
    rocksdb_disable_manual_compaction(database->db);
    wear_note_change(&database->wear);
    database_release(database);
    pthread_mutex_lock(&store->lock);
    while (table->care.tended != NULL) {
        pthread_cond_wait(&store->changed, &store->lock);
    }
}

static void note_closed(struct keeper *keeper, uint32_t id)
{
    for (size_t i = 0; i < keeper->closed_count; i++) {
        if (keeper->closed[i] == id) {
            return;
        }
    }
    keeper->closed = memory_reserve(keeper->closed, &keeper->closed_capacity,
                                    keeper->closed_count + 1, sizeof id);
    keeper->closed[keeper->closed_count++] = id;
}

bool keeper_start(struct store *store, struct error *error)
{
    struct keeper *keeper = memory_new(1, sizeof *keeper);
    pthread_cond_init(&keeper->stopping, NULL);
    bool ok = store_list(store, &keeper->closed, &keeper->closed_count, error);
    keeper->closed_capacity = keeper->closed_count;
    pthread_mutex_lock(&store->lock);
    store->keeper = keeper;
    pthread_mutex_unlock(&store->lock);
    while (ok && keeper->thread_count < THREADS) {
        errno = pthread_create(&keeper->threads[keeper->thread_count], NULL, run, store);
        ok = errno == 0 || fail_errno(error, ERROR_GENERAL, "cannot start a thread");
        keeper->thread_count += ok;
    }
    return ok;
}

void keeper_stop(struct store *store)
{
    struct keeper *keeper = store->keeper;
    if (keeper == NULL) {
        return;
    }
    pthread_mutex_lock(&store->lock);
    keeper->must_stop = true;
    pthread_cond_broadcast(&keeper->stopping);
    for (struct table *table = store->tables; table != NULL; table = table->next) {
        table->care.must_stop = true;
    }
    pthread_mutex_unlock(&store->lock);
    store_interrupt(store);
    for (size_t i = 0; i < keeper->thread_count; i++) {
        pthread_join(keeper->threads[i], NULL);
    }
    store->keeper = NULL;
    free(keeper->closed);
    free(keeper);
}

void keeper_dismiss(struct table *table)
{
    struct store *store = table->store;
    pthread_mutex_lock(&store->lock);
    stop_chores(table);
    if (store->keeper != NULL && table->database->wear.needs_look) {
        note_closed(store->keeper, table->id);
    }
    table->care = (struct care){0};
    pthread_mutex_unlock(&store->lock);
}
