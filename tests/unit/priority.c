#include "api/common/base/priority.h"

#include <pthread.h>
#include <sched.h>

#include "tests/unit/unit.h"

/* Starts in the class that `policy` points to, and leaves there the one that it ends in. */
static void *give_way_from(void *argument)
{
    int *policy = argument;
    CU_ASSERT_EQUAL(sched_setscheduler(0, *policy, &(struct sched_param){0}), 0);
    priority_give_way(1);
    *policy = sched_getscheduler(0);
    return NULL;
}

static int class_after_giving_way(int policy)
{
    pthread_t thread;
    CU_ASSERT_EQUAL_FATAL(pthread_create(&thread, NULL, give_way_from, &policy), 0);
    pthread_join(thread, NULL);
    return policy;
}

/* With CAP_SYS_NICE a thread could leave it, and jobs would then outrank requests. */
static void giving_way_does_not_leave_the_idle_class(void)
{
    CU_ASSERT_EQUAL(class_after_giving_way(SCHED_OTHER), SCHED_BATCH);
    CU_ASSERT_EQUAL(class_after_giving_way(SCHED_IDLE), SCHED_IDLE);
}

CU_TestInfo priority_tests[] = {
    TEST(giving_way_does_not_leave_the_idle_class),
    CU_TEST_INFO_NULL,
};
