#include "storage/tables/moment.h"

#include <errno.h>
#include <inttypes.h>
#include <search.h>
#include <sys/stat.h>
#include <unistd.h>

#include "api/common/base/clock.h"
#include "api/common/base/files.h"
#include "api/common/base/locks.h"
#include "api/common/base/text.h"
#include "storage/rocks/disk_guard.h"
#include "storage/rocks/live_files.h"
#include "storage/tables/store_private.h"
#include "storage/tables/table.h"

/*
 * New changes wait while a moment waits for the gate to empty. So it soon gives up, leaves them
 * several times as long to themselves, and tries again with more patience. That grows slowly, but
 * without a limit, since changes that overlap may all be slow.
 */
enum {
    PATIENCE_STEP_MS = 10,
    PAUSES_PER_TRY = 4
};

struct kept_image {
    /* The first member, so that a table's number can be searched for. */
    struct image image;
    struct kept_image *next;
    size_t file_capacity;
    const char *table_folder;
    const char *links_folder;
    bool is_done;
};

struct gate {
    /*
     * Groups of changes share it. It closes before the passage, since a group may need a table
     * whose writer is about to pass.
     */
    pthread_rwlock_t entrance;
    /* Changes share it. */
    pthread_rwlock_t passage;
    char *links_folder;
    /* It becomes true only while the passage is held alone, and false only under the lock. */
    atomic_bool wants_images;

    pthread_mutex_t lock;
    pthread_cond_t image_done;
    struct kept_image *entries;
    /* The same entries, for tsearch. */
    void *tree;
    size_t unfinished;
    bool has_failed;
    struct error failure;
};

static _Thread_local int depth;

struct gate *gate_new(void)
{
    struct gate *gate = memory_new(1, sizeof *gate);
    rwlock_init_writers_first(&gate->entrance);
    rwlock_init_writers_first(&gate->passage);
    pthread_mutex_init(&gate->lock, NULL);
    pthread_cond_init(&gate->image_done, NULL);
    return gate;
}

void gate_free(struct gate *gate)
{
    free(gate);
}

static int link_file(void *context, const char *name, uint64_t size)
{
    struct kept_image *entry = context;
    struct image *image = &entry->image;
    char *from = memory_format("%s/%s", entry->table_folder, name);
    char *to = memory_format("%s/%" PRIu32 "-%s", entry->links_folder, image->table, name);
    int cause = link(from, to) == 0 ? 0 : errno;
    free(from);
    if (cause != 0) {
        free(to);
        return cause;
    }
    image->files = memory_reserve(image->files, &entry->file_capacity, image->file_count + 1,
                                  sizeof *image->files);
    image->files[image->file_count++] =
        (struct image_file){memory_copy(slice_of_text(name)), to, size};
    return 0;
}

/* A database that has failed may be replaced at any time, so its files are not to be trusted. */
static bool link_database(struct kept_image *entry, struct database *database, struct error *error)
{
    char *problem = live_files_visit(database->db, link_file, entry);
    if (database_has_failed(database)) {
        rocksdb_free(problem);
        problem = disk_guard_problem(database->guard);
    }
    return rocks_check(problem, "back up", database->table, error);
}

static bool fill_image(struct kept_image *entry, struct table *table, struct error *error)
{
    if (!table_exists(table) && !table_load(table, error)) {
        return false;
    }
    struct stat file = {0};
    bool has_file = stat(table->settings_path, &file) == 0;
    if (!has_file && errno != ENOENT) {
        return fail_errno(error, ERROR_STORAGE, "cannot reach %s", table->settings_path);
    }
    entry->image.has_settings = has_file || table_exists(table);
    entry->image.settings = table_settings(table);
    entry->image.changed = has_file ? file.st_mtim : (struct timespec){.tv_nsec = UTIME_NOW};
    entry->table_folder = table->folder;
    struct database *database = table_database(table);
    bool ok = database == NULL || link_database(entry, database, error);
    database_release(database);
    return ok;
}

static int compare_tables(const void *a, const void *b)
{
    return (load_u32(a) > load_u32(b)) - (load_u32(a) < load_u32(b));
}

static struct kept_image *find(struct gate *gate, uint32_t id)
{
    assert(mutex_is_mine(&gate->lock));
    struct kept_image **found = (struct kept_image **)tfind(&id, &gate->tree, compare_tables);
    return found != NULL ? *found : NULL;
}

/* With the lock held, which it lets go meanwhile. A failure is the moment's, not the change's. */
static void add_image(struct gate *gate, struct table *table)
{
    assert(mutex_is_mine(&gate->lock));
    struct kept_image *entry = memory_new(1, sizeof *entry);
    *entry = (struct kept_image){
        .image.table = table->id, .next = gate->entries, .links_folder = gate->links_folder};
    gate->entries = entry;
    if (tsearch(entry, &gate->tree, compare_tables) == NULL) {
        abort();
    }
    gate->unfinished++;
    pthread_mutex_unlock(&gate->lock);
    struct error error;
    bool ok = fill_image(entry, table, &error);
    pthread_mutex_lock(&gate->lock);
    if (!ok && !gate->has_failed) {
        gate->has_failed = true;
        gate->failure = error;
        gate->wants_images = false;
    }
    entry->is_done = true;
    gate->unfinished--;
    pthread_cond_broadcast(&gate->image_done);
}

static void take_image(struct table *table)
{
    struct gate *gate = table->store->gate;
    pthread_mutex_lock(&gate->lock);
    const struct kept_image *entry;
    while ((entry = find(gate, table->id)) != NULL && !entry->is_done) {
        pthread_cond_wait(&gate->image_done, &gate->lock);
    }
    if (entry == NULL && gate->wants_images) {
        add_image(gate, table);
    }
    pthread_mutex_unlock(&gate->lock);
}

void store_begin_changes(struct store *store)
{
    assert(depth == 0);
    pthread_rwlock_rdlock(&store->gate->entrance);
}

void store_end_changes(struct store *store)
{
    pthread_rwlock_unlock(&store->gate->entrance);
}

void table_begin_change(struct table *table)
{
    struct gate *gate = table->store->gate;
    if (depth++ == 0) {
        pthread_rwlock_rdlock(&gate->passage);
    }
    if (gate->wants_images) {
        take_image(table);
    }
}

void table_end_change(struct table *table)
{
    assert(depth > 0);
    if (--depth == 0) {
        pthread_rwlock_unlock(&table->store->gate->passage);
    }
}

static bool try_closing(pthread_rwlock_t *lock, int64_t patience_ms)
{
    struct timespec end = clock_deadline(clock_now_ms() + patience_ms);
    return pthread_rwlock_clockwrlock(lock, CLOCK_MONOTONIC, &end) == 0;
}

static bool close_passage(struct store *store, struct error *error)
{
    struct gate *gate = store->gate;
    for (int64_t patience_ms = PATIENCE_STEP_MS; !store->interrupted;
         patience_ms += PATIENCE_STEP_MS) {
        if (try_closing(&gate->entrance, patience_ms)) {
            bool is_closed = try_closing(&gate->passage, patience_ms);
            pthread_rwlock_unlock(&gate->entrance);
            if (is_closed) {
                return true;
            }
        }
        usleep((useconds_t)(PAUSES_PER_TRY * patience_ms * 1000));
    }
    return fail_as(error, ERROR_INTERRUPTED, "the server is stopping");
}

bool moment_begin(struct store *store, moment_action *action, void *context, struct error *error)
{
    struct gate *gate = store->gate;
    gate->links_folder =
        memory_format("%s/moment-%" PRIu64, store->scratch_folder, ++store->serial);
    bool ok = files_make_folder(gate->links_folder, error) && close_passage(store, error);
    if (ok) {
        ok = action(context, error);
        gate->wants_images = ok;
        pthread_rwlock_unlock(&gate->passage);
    }
    if (!ok) {
        moment_end(store);
    }
    return ok;
}

/* The table is opened, so that its logs are known to be sound and to end at a whole record. */
static bool reach_table(struct store *store, uint32_t id, struct error *error)
{
    pthread_mutex_lock(&store->gate->lock);
    bool is_taken = find(store->gate, id) != NULL;
    pthread_mutex_unlock(&store->gate->lock);
    if (is_taken) {
        return true;
    }
    if (store->interrupted) {
        return fail_as(error, ERROR_INTERRUPTED, "the server is stopping");
    }
    struct table *table = store_acquire(store, id, error);
    if (table == NULL) {
        return false;
    }
    struct database *database = table_exists(table) ? table_writable_database(table, error) : NULL;
    bool ok = database != NULL || !table_exists(table);
    database_release(database);
    if (ok) {
        take_image(table);
    }
    table_release(table);
    return ok;
}

/*
 * A table that the listing misses, or has too many, has changed since the moment, and so has its
 * image. A truncated table has only a settings file.
 */
static bool reach_all_tables(struct store *store, struct error *error)
{
    struct slice_list names = {0};
    bool ok = files_list(store->tables_folder, &names, error);
    for (size_t i = 0; ok && store->gate->wants_images && i < names.count; i++) {
        struct slice name = names.items[i];
        name.len -= text_has_ending(name, ".cfg") ? strlen(".cfg") : 0;
        uint64_t id;
        ok = !text_parse_u64(name, UINT32_MAX, &id) || reach_table(store, (uint32_t)id, error);
    }
    slice_list_fini(&names);
    return ok;
}

/* Images that are being taken must be finished first, as changes no longer wait for them after. */
static void stop_taking_images(struct gate *gate)
{
    pthread_mutex_lock(&gate->lock);
    while (gate->unfinished > 0) {
        pthread_cond_wait(&gate->image_done, &gate->lock);
    }
    gate->wants_images = false;
    pthread_mutex_unlock(&gate->lock);
}

bool moment_visit(struct store *store, image_visitor *visit, void *context, struct error *error)
{
    struct gate *gate = store->gate;
    bool ok = reach_all_tables(store, error);
    stop_taking_images(gate);
    if (gate->has_failed) {
        *error = gate->failure;
        return false;
    }
    for (const struct kept_image *entry = gate->entries; ok && entry != NULL; entry = entry->next) {
        ok = visit(context, &entry->image, error);
    }
    return ok;
}

static void free_entry(void *argument)
{
    struct kept_image *entry = argument;
    for (size_t i = 0; i < entry->image.file_count; i++) {
        free(entry->image.files[i].name);
        free(entry->image.files[i].link);
    }
    free(entry->image.files);
    free(entry);
}

void moment_end(struct store *store)
{
    struct gate *gate = store->gate;
    stop_taking_images(gate);
    pthread_mutex_lock(&gate->lock);
    tdestroy(gate->tree, free_entry);
    gate->tree = NULL;
    gate->entries = NULL;
    gate->has_failed = false;
    pthread_mutex_unlock(&gate->lock);
    struct error ignored;
    files_remove(gate->links_folder, &ignored);
    free(gate->links_folder);
}
