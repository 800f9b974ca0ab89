#include "jit/combine/pages.h"

#include <string.h>
#include <sys/mman.h>

#include "api/common/base/memory.h"
#include "jit/sandbox/allowance.h"

#define HUGE_PAGE (2 * MIB)
/* From this size on, faulting in small pages costs more than clearing a huge one. */
#define WORTH_HUGE_PAGE (256 * KIB)

/* The kernel aligns a mapping to a huge page when its size is a multiple of one. */
static size_t rounded(size_t size)
{
    return size < WORTH_HUGE_PAGE ? MAX(size, 1) : roundup(size, HUGE_PAGE);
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
    /* The range that small pages are moved into would stay on small pages. */
    if (size < WORTH_HUGE_PAGE && new_size >= WORTH_HUGE_PAGE) {
        void *grown = memcpy(pages_new(new_size), pages, size);
        pages_free(pages, size);
        return grown;
    }
    allowance_take(rounded(new_size) - rounded(size));
    return advised(mremap(pages, rounded(size), rounded(new_size), MREMAP_MAYMOVE),
                   rounded(new_size));
}

void *pages_reserve(void *pages, size_t *size, size_t needed)
{
    size_t old_size = *size;
    if (needed <= old_size) {
        return pages;
    }
    *size = rounded(MAX(needed, 2 * old_size));
    return pages_grow(pages, old_size, *size);
}
