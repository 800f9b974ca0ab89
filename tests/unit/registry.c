/* scalephant's registry of tables. No index is used here, so closing one needs no daemon. */
#include "api/gateway/scalephant/registry.h"

#include <stdio.h>

#include "tests/unit/unit.h"

static struct daemon no_daemon = {.prefix = ""};
static struct store store = {.daemon = &no_daemon};

static struct tuple_table *take(struct registry *registry, size_t number)
{
    char text[32];
    snprintf(text, sizeof text, "2_g_t%zu", number);
    struct name name;
    struct error error;
    CU_ASSERT_FATAL(naming_parse_table(&name, slice_of_text(text), "", &error));
    return registry_take(registry, &store, &name);
}

/* Uses the table as one that the daemon has, and tells whether the registry had kept it. */
static bool use(struct registry *registry, size_t number)
{
    struct tuple_table *table = take(registry, number);
    bool was_kept = table->table.place.is_found;
    table->table.place.is_found = true;
    registry_give_back(registry, &store, table);
    return was_kept;
}

static void it_keeps_the_tables_in_use_and_those_used_last(void)
{
    struct registry registry;
    registry_init(&registry);
    struct tuple_table *held = take(&registry, 0);
    for (size_t number = 1; number <= REGISTRY_MAX_IDLE; number++) {
        CU_ASSERT(!use(&registry, number));
    }
    /* One that the daemon lacks takes no place. */
    registry_give_back(&registry, &store, take(&registry, 999));
    CU_ASSERT(use(&registry, 1));
    CU_ASSERT(!use(&registry, REGISTRY_MAX_IDLE + 1));
    CU_ASSERT(use(&registry, 3));
    CU_ASSERT(!use(&registry, 2));
    CU_ASSERT(use(&registry, 1));
    CU_ASSERT_EQUAL(registry.idle, REGISTRY_MAX_IDLE);

    CU_ASSERT_PTR_EQUAL(take(&registry, 0), held);
    registry_give_back(&registry, &store, held);
    registry_give_back(&registry, &store, held);
    registry_fini(&registry, &store);
    CU_ASSERT(TAILQ_EMPTY(&registry.tables));
}

CU_TestInfo registry_tests[] = {
    TEST(it_keeps_the_tables_in_use_and_those_used_last),
    CU_TEST_INFO_NULL,
};
