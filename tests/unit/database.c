/* Faults of RocksDB and of our locks that need a timing or a state that no client can arrange. */
#include <pthread.h>
#include <unistd.h>

#include "api/common/base/files.h"
#include "storage/read/cursor.h"
#include "storage/read/get.h"
#include "storage/read/snapshot.h"
#include "storage/rocks/disk_guard.h"
#include "storage/tables/moment.h"
#include "storage/tables/store_private.h"
#include "storage/write/batch.h"
#include "storage/write/draft.h"
#include "tests/unit/scene.h"
#include "tests/unit/unit.h"

enum {
    FILES_IN_LEVEL_0 = 20
};

static void put(struct scene *scene, struct slice key)
{
    struct batch batch;
    batch_init(&batch, scene->table);
    CU_ASSERT(batch_put(&batch, key, BYTES("v"), &scene->error) &&
              batch_apply(&batch, false, &scene->error));
    batch_fini(&batch);
}

static void delete_from_a_to_b(struct scene *scene)
{
    rocksdb_writebatch_t *deletion = rocksdb_writebatch_create();
    rocksdb_writebatch_delete_range(deletion, "a", 1, "b", 1);
    CU_ASSERT(database_write(scene->table->database, deletion, false, &scene->error));
    rocksdb_writebatch_destroy(deletion);
}

static void fill_level_0(struct scene *scene, struct slice_list *paths)
{
    rocksdb_t *db = scene->table->database->db;
    scene_tune(scene, "disable_auto_compactions", "true");
    for (int i = 0; i < FILES_IN_LEVEL_0; i++) {
        delete_from_a_to_b(scene);
        put(scene, BYTES("c"));
        CU_ASSERT(table_flush(scene->table, &scene->error));
    }
    const rocksdb_livefiles_t *files = rocksdb_livefiles(db);
    for (int i = 0; i < rocksdb_livefiles_count(files); i++) {
        char *path = memory_format("%s%s", scene->table->folder, rocksdb_livefiles_name(files, i));
        slice_list_add(paths, slice_of_text(path));
        free(path);
    }
    rocksdb_livefiles_destroy(files);
}

static void flip_last_bit(const char *path)
{
    struct buffer content = {0};
    struct error error;
    if (!files_read(path, &content, &error)) {
        abort();
    }
    content.data[content.len - 1] ^= 1;
    CU_ASSERT(files_replace(path, buffer_slice(&content), &error));
    buffer_fini(&content);
}

/* An opening reads 16 of the files, and leaves the others to the first iterator. */
static void a_file_of_level_0_may_fail_to_open_after_one_with_a_range_deletion(void)
{
    struct scene scene;
    scene_init(&scene, (const char *[]){"MergeOperator", "REPLACE", NULL});
    struct slice_list paths = {0};
    fill_level_0(&scene, &paths);
    struct range all;
    range_init(&all, BYTES(""), BYTES(""));
    struct buffer key = {0};
    size_t reads = 0;
    table_close(scene.table);
    for (size_t i = 0; i < paths.count; i++) {
        flip_last_bit(paths.items[i].data);
        if (table_load(scene.table, &scene.error)) {
            CU_ASSERT_FALSE(cursor_edge_key(scene.table, NULL, &all, false, &key, &scene.error));
            reads++;
        }
        CU_ASSERT_PTR_NOT_NULL(strstr(scene.error.message, "table 1: Corruption"));
        table_close(scene.table);
        flip_last_bit(paths.items[i].data);
    }
    CU_ASSERT(reads > 1);
    buffer_fini(&key);
    range_fini(&all);
    slice_list_fini(&paths);
    scene_fini(&scene);
}

/* As when two flushes have started before the first of them fails. */
static void two_flushes_may_fail_beside_a_range_deletion(void)
{
    struct scene scene;
    scene_init(&scene, (const char *[]){"MergeOperator", "REPLACE", NULL});
    put(&scene, BYTES("a"));
    struct database *database = scene.table->database;
    delete_from_a_to_b(&scene);
    disk_guard_fail(database->guard, "no room");
    rocksdb_flushoptions_t *options = rocksdb_flushoptions_create();
    for (int i = 0; i < 2; i++) {
        char *problem = NULL;
        rocksdb_flush(database->db, options, &problem);
        CU_ASSERT_PTR_NOT_NULL(problem);
        rocksdb_free(problem);
    }
    rocksdb_flushoptions_destroy(options);
    bool found = true;
    CU_ASSERT(table_get(scene.table, NULL, BYTES("a"), NULL, &found, &scene.error) && !found);
    scene_fini(&scene);
}

/* A snapshot stands in for whatever keeps a compaction from merging. */
static void a_rewrite_fails_while_operands_are_left(void)
{
    struct scene scene;
    scene_init(&scene, (const char *[]){"MergeOperator", "APPEND", NULL});
    put(&scene, BYTES("a"));
    struct snapshot *snapshot = snapshot_new(scene.table);
    put(&scene, BYTES("a"));
    CU_ASSERT_FALSE(table_rewrite(scene.table, &scene.error));
    CU_ASSERT_PTR_NOT_NULL(strstr(scene.error.message, "operands unmerged"));
    snapshot_release(snapshot);
    CU_ASSERT(table_rewrite(scene.table, &scene.error));
    scene_fini(&scene);
}

/* Large enough to be ingested. */
static void commit_file(struct scene *scene, struct slice key)
{
    struct slice value = slice_of(memory_new(2 * MIB, 1), 2 * MIB);
    struct draft *draft = draft_new(scene->table, MERGE_REPLACE, 1);
    CU_ASSERT(draft_add(draft, 0, (struct change){CHANGE_SET, key, value}, &scene->error) &&
              draft_commit(draft, &scene->error));
    draft_free(draft);
    free((void *)value.data);
}

/* With automatic compactions off, they stay pending. */
static void the_end_of_a_snapshot_rewrites_no_ingested_file(void)
{
    struct scene scene;
    scene_init(&scene, (const char *[]){"MergeOperator", "REPLACE", NULL});
    rocksdb_t *db = scene.table->database->db;
    scene_tune(&scene, "disable_auto_compactions", "true");
    commit_file(&scene, BYTES("a"));
    commit_file(&scene, BYTES("c"));
    snapshot_release(snapshot_new(scene.table));
    CU_ASSERT_EQUAL(rocks_property(db, "rocksdb.compaction-pending"), 0);
    scene_fini(&scene);
}

enum {
    GROUP_WRITERS = 6,
    MOST_GROUPS = 1000
};

struct traffic {
    struct table *table;
    atomic_uint writers;
    atomic_bool must_stop;
    atomic_bool has_run_out;
};

static void *pass_gate(void *table)
{
    table_begin_change(table);
    table_end_change(table);
    return NULL;
}

/* Each group waits for another's change, as for an increment that has the table's write lock. */
static void *write_groups(void *argument)
{
    struct traffic *traffic = argument;
    useconds_t pause_us = 2000 + 700 * traffic->writers++;
    for (int i = 0; i < MOST_GROUPS && !traffic->must_stop; i++) {
        store_begin_changes(traffic->table->store);
        usleep(pause_us);
        pthread_t other;
        if (pthread_create(&other, NULL, pass_gate, traffic->table) != 0) {
            abort();
        }
        pthread_join(other, NULL);
        store_end_changes(traffic->table->store);
    }
    traffic->has_run_out = true;
    return NULL;
}

static bool stop_traffic(void *context, struct error *error)
{
    struct traffic *traffic = context;
    CU_ASSERT(!traffic->has_run_out);
    traffic->must_stop = true;
    return true;
}

static void a_moment_comes_among_groups_that_wait_for_single_changes(void)
{
    struct scene scene;
    scene_init(&scene, (const char *const[]){NULL});
    struct traffic traffic = {.table = scene.table};
    pthread_t threads[GROUP_WRITERS];
    for (size_t i = 0; i < GROUP_WRITERS; i++) {
        CU_ASSERT_FATAL(pthread_create(&threads[i], NULL, write_groups, &traffic) == 0);
    }
    while (traffic.writers < GROUP_WRITERS) {
        usleep(1000);
    }
    CU_ASSERT_FATAL(moment_begin(scene.store, stop_traffic, &traffic, &scene.error));
    for (size_t i = 0; i < GROUP_WRITERS; i++) {
        pthread_join(threads[i], NULL);
    }
    moment_end(scene.store);
    scene_fini(&scene);
}

CU_TestInfo database_tests[] = {
    TEST(a_file_of_level_0_may_fail_to_open_after_one_with_a_range_deletion),
    TEST(two_flushes_may_fail_beside_a_range_deletion),
    TEST(a_rewrite_fails_while_operands_are_left),
    TEST(the_end_of_a_snapshot_rewrites_no_ingested_file),
    TEST(a_moment_comes_among_groups_that_wait_for_single_changes),
    CU_TEST_INFO_NULL,
};
