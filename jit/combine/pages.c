#include "jit/combine/pages.h"

#include <sys/mman.h>

#include "api/base/memory.h"
#include "jit/sandbox/allowance.h"

#define HUGE_PAGE (2 * MIB)

/* The kernel aligns a mapping to a huge page when its size is a multiple of one. */
static size_t rounded(size_t size)
{
    return size < HUGE_PAGE / 2 ? MAX(size, 1) : roundup(size, HUGE_PAGE);
}

static void *advised(void *pages, size_t size)
{
    if (pages == MAP_FAILED) {
        memory_exhausted();
    }
    if (size >= HUGE_PAGE) {
        madvise(pages, size, MADV_HUGEPAGE);
    }
    return pages;
}

void *pages_new(size_t size)
{
    size = rounded(size);
    allowance_take(size);
    return advised(mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0),
                   size);
}

void pages_free(void *pages, size_t size)
{
    if (pages != NULL) {
        munmap(pages, rounded(size));
        allowance_give_back(rounded(size));
    }
}

void *pages_grow(void *pages, size_t size, size_t new_size)
{
    if (pages == NULL) {
        return pages_new(new_size);
    }
    allowance_take(rounded(new_size) - rounded(size));
    return advised(mremap(pages, rounded(size), rounded(new_size), MREMAP_MAYMOVE),
                   rounded(new_size));
}
