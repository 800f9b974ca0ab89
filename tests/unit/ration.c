/* The budget of running requests: it holds, and one that lasts does not hold up the large ones. */
#include "api/common/base/ration.h"

#include <pthread.h>
#include <sched.h>
#include <time.h>

#include "api/common/base/memory.h"
#include "tests/unit/unit.h"

#define BUDGET (8 * MIB)
enum {
    THREADS = 8,
    ROUNDS = 50,
    /* Less than it takes for a thread to be let through regardless. */
    DEADLINE_SECONDS = 9
};

/* Gives the most that all threads had at once. Each round grows in steps, to twice the budget. */
static void *grow_past_the_budget(void *most)
{
    for (int round = 0; round < ROUNDS; round++) {
        ration_begin();
        for (size_t bytes = MIB; bytes <= 2 * BUDGET; bytes *= 2) {
            ration_cover_message(bytes);
            size_t total = ration_total();
            *(size_t *)most = MAX(*(size_t *)most, total);
            sched_yield();
        }
        ration_end();
    }
    return NULL;
}

static void large_requests_pass_a_small_one_that_lasts(void)
{
    ration_set_budget(BUDGET);
    ration_begin();
    ration_cover_message(MIB);
    pthread_t thread;
    size_t most = 0;
    CU_ASSERT_FATAL(pthread_create(&thread, NULL, grow_past_the_budget, &most) == 0);
    struct timespec due = {.tv_sec = time(NULL) + DEADLINE_SECONDS};
    bool has_ended = pthread_timedjoin_np(thread, NULL, &due) == 0;
    ration_end();
    CU_ASSERT(has_ended);
    if (!has_ended) {
        pthread_join(thread, NULL);
    }
    CU_ASSERT_EQUAL(most, MIB + 2 * BUDGET);
    ration_set_budget(SIZE_MAX);
}

static void only_one_request_is_beyond_the_budget(void)
{
    ration_set_budget(BUDGET);
    pthread_t threads[THREADS];
    size_t most[THREADS] = {0};
    for (size_t i = 0; i < THREADS; i++) {
        CU_ASSERT_FATAL(pthread_create(&threads[i], NULL, grow_past_the_budget, &most[i]) == 0);
    }
    for (size_t i = 0; i < THREADS; i++) {
        pthread_join(threads[i], NULL);
        CU_ASSERT(most[i] >= 2 * BUDGET && most[i] <= 3 * BUDGET);
    }
    CU_ASSERT_EQUAL(ration_total(), 0);
    ration_set_budget(SIZE_MAX);
}

CU_TestInfo ration_tests[] = {
    TEST(large_requests_pass_a_small_one_that_lasts),
    TEST(only_one_request_is_beyond_the_budget),
    CU_TEST_INFO_NULL,
};
