/*
 * Puts the start of malloc's heap on huge pages, where the kernel has them. LLVM touches its heap
 * once, so on small pages a fifth of the time to compile a short mapper goes to page faults.
 */
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include "api/common/base/memory.h"

#define HUGE_PAGE (2 * MIB)
#define COMPILER_BYTES (8 * MIB)

/* It runs ahead of LLVM's constructors, which already allocate. glibc passes main's arguments. */
__attribute__((constructor(101))) static void prepare_heap(int count, char **arguments)
{
    bool compiles = count == 2 && strcmp(arguments[1], "compile") == 0;
    size_t size = compiles ? COMPILER_BYTES : HUGE_PAGE;
    /* Once glibc has unmapped a block, it takes smaller ones from the heap, and keeps them there.
     */
    static void *volatile block;
    block = malloc(size + 2 * HUGE_PAGE);
    free(block);

    block = malloc(size + HUGE_PAGE);
    if (block != NULL) {
        size_t skipped = HUGE_PAGE - (uintptr_t)block % HUGE_PAGE;
        madvise((char *)block + skipped, size, MADV_HUGEPAGE);
        /* The part before the first huge page stays allocated, and so untouched. */
        block = memory_resize(block, skipped);
    }
}
