#include <stdio.h>

#include "jit/combine/sort.h"
#include "storage/sort/merger.h"
#include "tests/unit/unit.h"

enum {
    KEYS = 3000,
    KEY_ROOM = 24
};

static size_t length_before(const char *key)
{
    return (uint8_t)key[-1];
}

static void sorting_is_by_bytes_and_stable(void)
{
    static char keys[KEYS][1 + KEY_ROOM];
    static struct sort_item items[KEYS];
    static struct sort_item spare[KEYS];
    struct buffer tail = {0};
    for (size_t i = 0; i < KEYS; i++) {
        size_t shared = random_below(3) * 7;
        random_bytes(&tail, 4);
        keys[i][0] = (char)(shared + tail.len);
        memcpy(&keys[i][1 + shared], buffer_text(&tail), tail.len);
        items[i].key = &keys[i][1];
    }
    sort_keys(items, spare, KEYS, 0, length_before);
    for (size_t i = 1; i < KEYS; i++) {
        const char *a = items[i - 1].key;
        const char *b = items[i].key;
        int order = slice_compare(slice_of(a, length_before(a)), slice_of(b, length_before(b)));
        CU_ASSERT(order < 0 || (order == 0 && a < b));
    }
    buffer_fini(&tail);
}

/* Each change is two characters: the key, and the value or a dash for a delete. */
static void add_run(struct run_set *set, uint64_t rank, const char *changes)
{
    struct run_builder builder;
    struct error error;
    run_builder_init(&builder, set, 0, rank);
    for (const char *at = changes; *at != '\0'; at += 2) {
        bool deletes = at[1] == '-';
        struct change change = {deletes ? CHANGE_DELETE : CHANGE_EMIT, slice_of(at, 1),
                                slice_of(at + 1, deletes ? 0 : 1)};
        CU_ASSERT(run_builder_add(&builder, change, &error));
    }
    CU_ASSERT(run_builder_finish(&builder, &error));
}

static bool merges_to(size_t budget, struct slice start, struct slice end, const char *expected)
{
    struct spill *spill = spill_new(P_tmpdir, 1, budget, MIB);
    struct run_set set;
    run_set_init(&set, spill);
    add_run(&set, 2, "a3b4d-");
    add_run(&set, 0, "a1b1c1d1");
    add_run(&set, 1, "a2b-b2b3");
    run_set_seal(&set);
    struct range range;
    range_init(&range, start, end);
    struct merger *merger = merger_new(spill, set.runs, set.count, &range);
    struct buffer text = {0};
    struct change change;
    for (bool last; merger_next(merger, &change, &last);) {
        buffer_append(&text, change.key);
        buffer_append(&text, change.kind == CHANGE_DELETE ? BYTES("-") : change.value);
        buffer_append_text(&text, last ? " " : "");
    }
    bool equal = slice_is(buffer_slice(&text), expected);
    CU_ASSERT_EQUAL(spill_bytes_written(spill) > 0, budget == 0);
    buffer_fini(&text);
    merger_free(merger);
    range_fini(&range);
    run_set_fini(&set);
    spill_free(spill);
    return equal;
}

static void runs_merge_in_rank_order_and_a_delete_drops_what_came_before(void)
{
    CU_ASSERT(merges_to(MIB, BYTES(""), BYTES(""), "a1a2a3 b-b2b3b4 c1 d- "));
    CU_ASSERT(merges_to(0, BYTES(""), BYTES(""), "a1a2a3 b-b2b3b4 c1 d- "));
    CU_ASSERT(merges_to(0, BYTES("b"), BYTES("d"), "b-b2b3b4 c1 "));
}

static void a_prefix_ends_after_its_last_key(void)
{
    struct range range;
    range_init(&range, BYTES(""), BYTES(""));
    ASSERT_BYTES(buffer_slice(&range.lower), "\0");
    range_keep_prefix(&range, BYTES("a\xFF"));
    ASSERT_BYTES(buffer_slice(&range.lower), "a\xFF");
    ASSERT_BYTES(buffer_slice(&range.upper), "b");
    range_start_at(&range, BYTES("b"));
    CU_ASSERT(range_is_empty(&range));
    range_fini(&range);
}

CU_TestInfo run_tests[] = {
    TEST(sorting_is_by_bytes_and_stable),
    TEST(runs_merge_in_rank_order_and_a_delete_drops_what_came_before),
    TEST(a_prefix_ends_after_its_last_key),
    CU_TEST_INFO_NULL,
};
