#include "storage/sort/slab.h"

#include <stdatomic.h>
#include <sys/mman.h>

/* It is at the start of its own page. */
struct slab {
    _Atomic size_t references;
    size_t used;
};

/* Linux aligns a mapping to a huge page when its size is a multiple of one. */
struct slab *slab_new(void)
{
    struct slab *slab =
        mmap(NULL, SLAB_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (slab == MAP_FAILED) {
        memory_exhausted();
    }
    madvise(slab, SLAB_BYTES, MADV_HUGEPAGE);
    slab->references = 1;
    slab->used = sizeof *slab;
    return slab;
}

char *slab_add(struct slab *slab, struct slice bytes)
{
    if (bytes.len > SLAB_BYTES - slab->used) {
        return NULL;
    }
    slab->references++;
    slab->used += bytes.len;
    return memcpy((char *)slab + slab->used - bytes.len, bytes.data, bytes.len);
}

bool slab_release(struct slab *slab)
{
    if (--slab->references > 0) {
        return false;
    }
    munmap(slab, SLAB_BYTES);
    return true;
}
