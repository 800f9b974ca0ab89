/*
 * Keeps a failed switch of memtables from aborting the daemon. Before 9.4, RocksDB seals the old
 * memtable's range tombstones even if it could not create the next log, and asserts when a second
 * flush, which may be on its way already, seals them again. So they are only sealed by a switch
 * that got as far as making the next memtable. CMakeLists.txt sends both calls here.
 */
#include <cstdint>
#include <utility>

void *real_new_memtable(void *family, const void *options,
                        uint64_t sequence) __asm__("__real_" NEW_MEMTABLE);
void *new_memtable(void *family, const void *options,
                   uint64_t sequence) __asm__("__wrap_" NEW_MEMTABLE);

void real_seal_tombstones(void *memtable) __asm__("__real_" SEAL_TOMBSTONES);
void seal_tombstones(void *memtable) __asm__("__wrap_" SEAL_TOMBSTONES);

static thread_local bool has_next_memtable;

void *new_memtable(void *family, const void *options, uint64_t sequence)
{
    has_next_memtable = true;
    return real_new_memtable(family, options, sequence);
}

void seal_tombstones(void *memtable)
{
    if (std::exchange(has_next_memtable, false)) {
        real_seal_tombstones(memtable);
    }
}
