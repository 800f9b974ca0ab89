/*
 * When a snapshot is released, RocksDB rewrites every older file that has nothing beneath it and
 * still has sequence numbers, in case the snapshot kept dead records there. Ingested files all have
 * such a number (ingestion.cpp), so each would be written twice. The keeper measures what is dead
 * instead, so the call that chooses those files does nothing. CMakeLists.txt sends it here.
 */
#include <cstdint>

void mark_files(void *files, uint64_t oldest_snapshot) __asm__("__wrap_" MARK_FILES);

void mark_files(void *files, uint64_t oldest_snapshot)
{
}
