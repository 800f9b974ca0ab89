/* What reads and writes cost after long use, in comparisons, operands, files and syncs. */
#include <pthread.h>
#include <stdio.h>
#include <unistd.h>

#include "storage/interface/commit.h"
#include "storage/read/cursor.h"
#include "storage/read/get.h"
#include "storage/rocks/disk_guard.h"
#include "storage/rocks/empty_ranges.h"
#include "storage/rocks/rocks_extras.h"
#include "storage/rocks/version.h"
#include "storage/tables/chores.h"
#include "storage/write/batch.h"
#include "storage/write/draft.h"
#include "storage/write/hot_keys.h"
#include "storage/write/watch.h"
#include "tests/unit/scene.h"
#include "tests/unit/unit.h"

enum {
    /* About 30 microseconds' worth, which is less than a request's round trip. */
    FEW_COMPARISONS = 600,
    KEYS = 3000,
    UPDATERS = 16
};

struct key {
    char text[12];
};

static struct key key_of(size_t number)
{
    struct key key;
    snprintf(key.text, sizeof key.text, "%08u", (unsigned)number);
    return key;
}

static void write_keys(struct scene *scene, enum change_kind kind, size_t first, size_t count)
{
    struct batch batch;
    batch_init(&batch, scene->table);
    for (size_t i = first; i < first + count; i++) {
        struct key key = key_of(i);
        batch_add(&batch, (struct change){kind, slice_of_text(key.text), BYTES("v")});
    }
    CU_ASSERT(batch_apply(&batch, false, &scene->error));
    batch_fini(&batch);
}

static void delete_below(struct scene *scene, size_t end)
{
    struct key key = key_of(end);
    struct range range;
    range_init(&range, BYTES(""), slice_of_text(key.text));
    struct batch batch;
    batch_init(&batch, scene->table);
    batch_hold_writes(&batch);
    CU_ASSERT(batch_delete_range(&batch, &range, &scene->error) &&
              batch_apply(&batch, false, &scene->error));
    batch_fini(&batch);
    range_fini(&range);
}

/* The number of the first key from `start` on, or of the last; SIZE_MAX if there is none. */
static size_t find_edge(struct scene *scene, const struct snapshot *snapshot, size_t start,
                        bool last)
{
    struct key from = key_of(start);
    struct range range;
    range_init(&range, slice_of_text(from.text), BYTES(""));
    struct buffer key = {0};
    struct error error;
    size_t number = SIZE_MAX;
    if (cursor_edge_key(scene->table, snapshot, &range, last, &key, &error) && key.len > 0) {
        number = strtoul(buffer_text(&key), NULL, 10);
    }
    buffer_fini(&key);
    range_fini(&range);
    return number;
}

static void start(struct scene *scene, const char *op)
{
    scene_init(scene, (const char *[]){"MergeOperator", op, NULL});
}

static void the_head_of_a_queue_is_found_past_single_deletes(void)
{
    struct scene scene;
    start(&scene, "REPLACE");
    const size_t rounds = 5000;
    write_keys(&scene, CHANGE_SET, 0, 100);
    uint64_t steps = 0;
    for (size_t head = 0; head < rounds; head++) {
        write_keys(&scene, CHANGE_SET, head + 100, 1);
        uint64_t since = rocks_count_comparisons();
        CU_ASSERT_EQUAL(find_edge(&scene, NULL, 0, false), head);
        steps += rocks_count_comparisons() - since;
        write_keys(&scene, CHANGE_DELETE, head, 1);
    }
    CU_ASSERT(steps > 0 && steps / rounds < FEW_COMPARISONS);
    scene_fini(&scene);
}

static void a_queue_is_read_past_range_deletes(void)
{
    struct scene scene;
    start(&scene, "REPLACE");
    const size_t rounds = 300;
    const size_t step = 300;
    for (size_t round = 1; round <= rounds; round++) {
        write_keys(&scene, CHANGE_SET, round * step, step);
        delete_below(&scene, round * step);
    }
    uint64_t since = rocks_count_comparisons();
    struct key key = key_of(rounds * step);
    bool found;
    CU_ASSERT(table_get(scene.table, NULL, slice_of_text(key.text), NULL, &found, &scene.error) &&
              found);
    CU_ASSERT(rocks_count_comparisons() - since < 3 * FEW_COMPARISONS);
    CU_ASSERT_EQUAL(find_edge(&scene, NULL, 0, false), rounds * step);
    since = rocks_count_comparisons();
    CU_ASSERT_EQUAL(find_edge(&scene, NULL, 0, false), rounds * step);
    CU_ASSERT(rocks_count_comparisons() - since < FEW_COMPARISONS);
    scene_fini(&scene);
}

static void *write_a_hundred(void *scene)
{
    write_keys(scene, CHANGE_SET, 0, 100);
    return NULL;
}

/* As the threads of jobs do, which follow each other under one ID. */
static void keys_that_one_thread_after_another_writes_are_found_quickly(void)
{
    struct scene scene;
    start(&scene, "REPLACE");
    for (int i = 0; i < 200; i++) {
        pthread_t thread;
        pthread_create(&thread, NULL, write_a_hundred, &scene);
        pthread_join(thread, NULL);
    }
    uint64_t since = rocks_count_comparisons();
    for (size_t i = 0; i < 100; i++) {
        CU_ASSERT_EQUAL(find_edge(&scene, NULL, i, false), i);
    }
    CU_ASSERT((rocks_count_comparisons() - since) / 100 < 100);
    scene_fini(&scene);
}

static size_t first_in_model(const bool *model, size_t start)
{
    while (start < KEYS && !model[start]) {
        start++;
    }
    return start < KEYS ? start : SIZE_MAX;
}

static void commit_file(struct scene *scene, size_t number)
{
    struct key key = key_of(number);
    struct slice value = slice_of(memory_new(2 * MIB, 1), 2 * MIB);
    struct draft *draft = draft_new(scene->table, MERGE_REPLACE, 1);
    struct error error;
    if (!draft_add(draft, 0, (struct change){CHANGE_SET, slice_of_text(key.text), value}, &error) ||
        !draft_commit(draft, &error)) {
        abort();
    }
    draft_free(draft);
    free((void *)value.data);
}

static void known_empty_ranges_hide_no_record(void)
{
    struct scene scene;
    start(&scene, "REPLACE");
    bool model[KEYS] = {0};
    bool then[KEYS] = {0};
    struct snapshot *snapshot = snapshot_new(scene.table);
    for (int round = 0; round < 400; round++) {
        size_t first = random_below(KEYS);
        bool puts = random_below(2) == 0;
        size_t count = puts ? 1 : 1 + random_below(KEYS - first);
        if (puts && random_below(30) == 0) {
            commit_file(&scene, first);
        } else {
            write_keys(&scene, puts ? CHANGE_SET : CHANGE_DELETE, first, count);
        }
        memset(model + first, puts, count);
        if (random_below(20) == 0) {
            snapshot_release(snapshot);
            snapshot = snapshot_new(scene.table);
            memcpy(then, model, sizeof model);
        }
        size_t from = random_below(4) * KEYS / 4;
        CU_ASSERT_EQUAL(find_edge(&scene, NULL, from, false), first_in_model(model, from));
        CU_ASSERT_EQUAL(find_edge(&scene, snapshot, from, false), first_in_model(then, from));
    }
    snapshot_release(snapshot);
    scene_fini(&scene);
}

static void a_write_that_is_under_way_cuts_the_range_that_a_seek_learns(void)
{
    struct scene scene;
    start(&scene, "REPLACE");
    write_keys(&scene, CHANGE_DELETE, 0, KEYS);
    struct database *database = scene.table->database;
    rocksdb_writebatch_t *batch = rocksdb_writebatch_create();
    rocksdb_writebatch_put(batch, key_of(KEYS / 2).text, 8, "v", 1);
    empty_ranges_begin_write(database->empty_ranges, batch);
    CU_ASSERT_EQUAL(find_edge(&scene, NULL, 0, false), SIZE_MAX);
    CU_ASSERT_PTR_NULL(disk_guard_write(database->guard, database->db, batch, false));
    CU_ASSERT_EQUAL(find_edge(&scene, NULL, 0, false), KEYS / 2);
    empty_ranges_end_write(database->empty_ranges, batch);
    rocksdb_writebatch_destroy(batch);
    scene_fini(&scene);
}

static void a_table_is_compacted_once_its_readers_have_wasted_as_much(void)
{
    struct scene scene;
    start(&scene, "REPLACE");
    write_keys(&scene, CHANGE_SET, 0, KEYS);
    write_keys(&scene, CHANGE_DELETE, 1, KEYS);
    struct care care = {.tended = scene.table->database};
    for (int i = 0; i < 100; i++) {
        find_edge(&scene, NULL, 0, true);
    }
    chores_do(&care, MERGE_REPLACE);
    uint64_t since = rocks_count_comparisons();
    CU_ASSERT_EQUAL(find_edge(&scene, NULL, 0, true), 0);
    CU_ASSERT(rocks_count_comparisons() - since < FEW_COMPARISONS);
    scene_fini(&scene);
}

static void a_log_of_writes_that_changed_nothing_is_given_up(void)
{
    struct scene scene;
    start(&scene, "REPLACE");
    struct care care = {.tended = scene.table->database};
    rocksdb_writebatch_t *nothing = rocksdb_writebatch_create();
    for (int i = 0; i < 60000; i++) {
        database_write(care.tended, nothing, false, &scene.error);
    }
    rocksdb_writebatch_destroy(nothing);
    chores_do(&care, MERGE_REPLACE);
    CU_ASSERT(care.must_reopen);
    scene_fini(&scene);
}

/* Those that a read must fold. They are all in the one memtable. */
static size_t count_operands(struct scene *scene, struct slice key)
{
    struct version *version = database_hold_version(scene->table->database);
    struct version_entry entry;
    size_t count = 0;
    bool found = version_memtable_seek(version->memtables[0],
                                       (struct version_key){key.data, key.len}, &entry);
    for (; found && memcmp(entry.key.data, key.data, key.len) == 0 && entry.key.data[key.len] == 2;
         count++) {
        found = version_memtable_next(version->memtables[0], &entry);
    }
    version_free(version);
    return count;
}

static void counters_keep_few_operands(void)
{
    const uint64_t one = 1;
    const size_t adds = 40000;
    const struct slice keys[] = {BYTES("a"), BYTES("b")};
    for (size_t per_batch = 1; per_batch <= 10000; per_batch *= 100) {
        struct scene scene;
        start(&scene, "INT64ADD");
        bool ok = true;
        for (size_t done = 0; done < adds;) {
            struct batch batch;
            batch_init(&batch, scene.table);
            for (size_t i = 0; i < per_batch; i++, done++) {
                ok &= batch_put(&batch, keys[done % 2], slice_of(&one, sizeof one), &scene.error);
            }
            ok &= batch_apply(&batch, false, &scene.error);
            batch_fini(&batch);
        }
        CU_ASSERT(ok);
        for (size_t i = 0; i < COUNT_OF(keys); i++) {
            struct buffer value = {0};
            bool found;
            CU_ASSERT(table_get(scene.table, NULL, keys[i], &value, &found, &scene.error) &&
                      found && load_u64(value.data) == adds / 2);
            CU_ASSERT(count_operands(&scene, keys[i]) < 2000);
            buffer_fini(&value);
        }
        scene_fini(&scene);
    }
}

static void put_often(struct scene *scene, struct slice key, struct slice value, size_t count)
{
    struct batch batch;
    batch_init(&batch, scene->table);
    for (size_t i = 0; i < count; i++) {
        batch_add(&batch, (struct change){CHANGE_EMIT, key, value});
    }
    CU_ASSERT(batch_apply(&batch, false, &scene->error));
    batch_fini(&batch);
}

/* A watch can start between a put and the fold that follows it. */
static void a_fold_keeps_the_version_that_a_watch_has_seen(void)
{
    struct scene scene;
    start(&scene, "INT64ADD");
    const uint64_t one = 1;
    struct slice_list hot = {0};
    slice_list_add(&hot, BYTES("a"));
    put_often(&scene, BYTES("a"), slice_of(&one, sizeof one), 2);
    struct watch *watch = watch_new(scene.table);
    uint64_t version = watch_version(watch);
    watch_free(watch);
    table_hold_writes(scene.table);
    hot_keys_fold(scene.table, &hot);
    CU_ASSERT_EQUAL(watch_present_version(scene.table), version);
    table_unlock_writes(scene.table);
    put_often(&scene, BYTES("a"), slice_of(&one, sizeof one), 1);
    table_hold_writes(scene.table);
    hot_keys_fold(scene.table, &hot);
    table_unlock_writes(scene.table);
    CU_ASSERT_EQUAL(count_operands(&scene, BYTES("a")), 0);
    slice_list_fini(&hot);
    scene_fini(&scene);
}

static void appends_are_joined_once_gets_have_folded_many(void)
{
    struct scene scene;
    start(&scene, "APPEND");
    const size_t appends = 20000;
    put_often(&scene, BYTES("a"), BYTES("x"), appends);
    struct care care = {.tended = scene.table->database};
    care.tended->wear.needs_look = false;
    chores_do(&care, MERGE_APPEND);
    CU_ASSERT_EQUAL(count_operands(&scene, BYTES("a")), appends);
    struct buffer value = {0};
    for (int i = 0; i < 20; i++) {
        bool found;
        CU_ASSERT(table_get(scene.table, NULL, BYTES("a"), &value, &found, &scene.error) && found &&
                  value.len == appends);
        if (chores_may_be_due(&care, care.tended)) {
            chores_do(&care, MERGE_APPEND);
        }
    }
    CU_ASSERT_EQUAL(count_operands(&scene, BYTES("a")), 0);
    CU_ASSERT_FALSE(chores_may_be_due(&care, care.tended));
    buffer_fini(&value);
    scene_fini(&scene);
}

struct adder {
    struct update update;
    struct table *table;
    pthread_t thread;
    uint64_t sum;
    /* Whether a reader could see the key while this was being decided. */
    bool was_visible;
};

static bool add_one(struct update *update, enum merge_operator op, const struct slice *current,
                    struct error *error)
{
    struct adder *adder = (struct adder *)update;
    adder->sum = (current != NULL ? load_u64(current->data) : 0) + 1;
    update->writes = true;
    update->change = (struct change){CHANGE_SET, update->key, slice_of(&adder->sum, 8)};
    return table_get(adder->table, NULL, update->key, NULL, &adder->was_visible, error);
}

static void *run_adder(void *argument)
{
    struct adder *adder = argument;
    struct error error;
    struct small_write write;
    if (small_write_init(&write, NULL, adder->table, &error)) {
        update_apply(&write, &adder->update, &error);
    }
    small_write_fini(&write);
    return NULL;
}

static size_t count_waiting(struct update_queue *queue)
{
    size_t count = 0;
    pthread_mutex_lock(&queue->lock);
    for (const struct update *update = queue->first; update != NULL; update = update->next) {
        count++;
    }
    pthread_mutex_unlock(&queue->lock);
    return count;
}

static void updates_that_wait_together_share_one_sync(void)
{
    struct scene scene;
    start(&scene, "REPLACE");
    struct adder adders[UPDATERS];
    pthread_rwlock_wrlock(&scene.table->write_lock);
    for (size_t i = 0; i < UPDATERS; i++) {
        adders[i] = (struct adder){.update = {.key = BYTES("n"), .syncs = true, .decide = add_one},
                                   .table = scene.table};
        pthread_create(&adders[i].thread, NULL, run_adder, &adders[i]);
        while (count_waiting(&scene.table->writes.updates) <= i) {
            usleep(100);
        }
    }
    pthread_rwlock_unlock(&scene.table->write_lock);
    for (size_t i = 0; i < UPDATERS; i++) {
        pthread_join(adders[i].thread, NULL);
        CU_ASSERT(adders[i].update.has_succeeded && !adders[i].was_visible);
        CU_ASSERT_EQUAL(adders[i].sum, i + 1);
    }
    char *figures = rocksdb_property_value(scene.table->database->db, "rocksdb.dbstats");
    CU_ASSERT_PTR_NOT_NULL(strstr(figures, " writes, 1 syncs"));
    rocksdb_free(figures);
    scene_fini(&scene);
}

static atomic_int commits;

static void *commit_many(void *scene)
{
    for (; commits < 40; commits++) {
        commit_file(scene, 0);
    }
    return NULL;
}

static void commits_wait_for_compactions_before_puts_must(void)
{
    struct scene scene;
    start(&scene, "REPLACE");
    scene_tune(&scene, "disable_auto_compactions", "true");
    scene_tune(&scene, "level0_slowdown_writes_trigger", "12");
    pthread_t thread;
    pthread_create(&thread, NULL, commit_many, &scene);
    while (!rocks_is_behind(scene.table->database->db)) {
        usleep(1000);
    }
    /* No number of commits is too few, so a slow machine cannot fail this. */
    usleep(300000);
    CU_ASSERT(commits <= 12);
    write_keys(&scene, CHANGE_SET, 1, 1);
    scene_tune(&scene, "disable_auto_compactions", "false");
    pthread_join(thread, NULL);
    scene_fini(&scene);
}

CU_TestInfo steady_cost_tests[] = {
    TEST(the_head_of_a_queue_is_found_past_single_deletes),
    TEST(a_queue_is_read_past_range_deletes),
    TEST(keys_that_one_thread_after_another_writes_are_found_quickly),
    TEST(known_empty_ranges_hide_no_record),
    TEST(a_write_that_is_under_way_cuts_the_range_that_a_seek_learns),
    TEST(a_table_is_compacted_once_its_readers_have_wasted_as_much),
    TEST(a_log_of_writes_that_changed_nothing_is_given_up),
    TEST(counters_keep_few_operands),
    TEST(a_fold_keeps_the_version_that_a_watch_has_seen),
    TEST(appends_are_joined_once_gets_have_folded_many),
    TEST(updates_that_wait_together_share_one_sync),
    TEST(commits_wait_for_compactions_before_puts_must),
    CU_TEST_INFO_NULL,
};
