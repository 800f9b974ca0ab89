#include "api/common/base/priority.h"

#include <sched.h>
#include <stdatomic.h>
#include <stdint.h>
#include <sys/param.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

enum {
    USUAL_SLICE = 0,
    /* The limits that Linux allows. */
    SHORT_SLICE_NS = 100000,
    LONG_SLICE_NS = 100000000,
    /* Above the short slice, for which a thread that was just chosen cannot be displaced. */
    NAP_NS = 200000
};

static atomic_int long_work;

static void set_schedule(int thread, uint32_t policy, int niceness, uint64_t slice_ns)
{
    struct {
        uint32_t size, policy;
        uint64_t flags;
        int32_t nice;
        uint32_t priority;
        uint64_t runtime, deadline, period;
    } attributes = {.size = sizeof attributes, .policy = policy, .runtime = slice_ns};
    int nice = getpriority(PRIO_PROCESS, 0) + niceness;
    attributes.nice = MIN(nice, PRIO_MAX - 1);
    syscall(SYS_sched_setattr, thread, &attributes, 0);
}

void priority_give_way(int niceness)
{
    priority_make_give_way(0, niceness);
}

void priority_make_give_way(int thread, int niceness)
{
    /* From the idle class, which is the operator's choice, this would be a step up. */
    if (sched_getscheduler(0) != SCHED_IDLE) {
        set_schedule(thread, SCHED_BATCH, niceness, LONG_SLICE_NS);
    }
}

void priority_serve(void)
{
    /* At first it is whatever the thread has inherited. */
    static _Thread_local int64_t current_ns = -1;
    int64_t wanted_ns = long_work > 0 ? SHORT_SLICE_NS : USUAL_SLICE;
    if (wanted_ns == current_ns) {
        return;
    }
    current_ns = wanted_ns;
    /* Any other class is the operator's choice. */
    int policy = sched_getscheduler(0);
    if (policy == SCHED_OTHER || policy == SCHED_BATCH) {
        set_schedule(0, SCHED_OTHER, 0, (uint64_t)wanted_ns);
    }
}

void priority_begin_long_work(void)
{
    long_work++;
}

void priority_end_long_work(void)
{
    long_work--;
}

long priority_nap_ns(void)
{
    return long_work > 0 ? NAP_NS : 0;
}
