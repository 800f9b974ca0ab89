#include "jit/sandbox/allowance.h"

#include <sys/mman.h>

#include "api/common/base/memory.h"

/* The reserve changes in steps of this, so that small allocations cost no system call. */
#define STEP (256 * KIB)

static size_t total;
static size_t taken;
static void *reserve;
static size_t reserve_size;

/* If the reserve cannot grow now, the next change tries again. */
static void fit_reserve(void)
{
    size_t size = MAX((total - MIN(taken, total)) / STEP, 1) * STEP;
    if (reserve != NULL && size != reserve_size) {
        void *moved = mremap(reserve, reserve_size, size, MREMAP_MAYMOVE);
        if (moved != MAP_FAILED) {
            reserve = moved;
            reserve_size = size;
        }
    }
}

void allowance_init(size_t bytes)
{
    total = bytes;
    reserve_size = bytes / STEP * STEP;
    if (reserve_size > 0) {
        reserve =
            mmap(NULL, reserve_size, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    }
    if (reserve == MAP_FAILED) {
        memory_exhausted();
    }
}

void allowance_take(size_t bytes)
{
    taken += bytes;
    fit_reserve();
}

void allowance_give_back(size_t bytes)
{
    taken -= bytes;
    fit_reserve();
}
