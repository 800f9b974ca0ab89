#include "api/base/priority.h"

#include <sched.h>
#include <stdint.h>
#include <sys/param.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#define TIME_SLICE_NS 100000000

void priority_give_way(int niceness)
{
    struct {
        uint32_t size, policy;
        uint64_t flags;
        int32_t nice;
        uint32_t priority;
        uint64_t runtime, deadline, period;
    } attributes = {.size = sizeof attributes, .policy = SCHED_BATCH, .runtime = TIME_SLICE_NS};
    int nice = getpriority(PRIO_PROCESS, 0) + niceness;
    attributes.nice = MIN(nice, PRIO_MAX - 1);
    syscall(SYS_sched_setattr, 0, &attributes, 0);
}
