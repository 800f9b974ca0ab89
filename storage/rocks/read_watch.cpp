/* RocksDB has no hooks for this. CMakeLists.txt sends three of its inner calls here. */
#include "storage/rocks/read_watch.h"

#include <cstring>
#include <utility>

#include <rocksdb/io_status.h>

using rocksdb::IOStatus;
using rocksdb::Status;

/* BlockFetcher::ReadBlockContents reads, verifies and decompresses every block. */
IOStatus real_read_block(void *fetcher) __asm__("__real_" READ_BLOCK);
IOStatus read_block(void *fetcher) __asm__("__wrap_" READ_BLOCK);

/* NewErrorInternalIterator stands in for a file that cannot be opened. */
void *real_failed_file(const Status &status, void *arena) __asm__("__real_" FAILED_FILE);
void *failed_file(const Status &status, void *arena) __asm__("__wrap_" FAILED_FILE);

/* MergeIteratorBuilder::AddPointAndTombstoneIterator adds a file or a level to an iterator. */
void real_add_source(void *builder, void *records, void *tombstones,
                     void *slot) __asm__("__real_" ADD_SOURCE);
void add_source(void *builder, void *records, void *tombstones,
                void *slot) __asm__("__wrap_" ADD_SOURCE);

namespace
{

thread_local char first_failure[512];
thread_local void *last_failed_file;

void note(const Status &status)
{
    if (!status.ok() && first_failure[0] == '\0') {
        snprintf(first_failure, sizeof first_failure, "%s", status.ToString().c_str());
    }
}

} // namespace

IOStatus read_block(void *fetcher)
{
    IOStatus status = real_read_block(fetcher);
    note(status);
    return status;
}

void *failed_file(const Status &status, void *arena)
{
    note(status);
    last_failed_file = real_failed_file(status, arena);
    return last_failed_file;
}

/* Before 9.5, a file of level 0 that fails gets the last file's tombstones, to be freed twice. */
void add_source(void *builder, void *records, void *tombstones, void *slot)
{
    bool has_failed = std::exchange(last_failed_file, nullptr) == records;
    real_add_source(builder, records, has_failed ? nullptr : tombstones, slot);
}

void read_watch_start(void)
{
    first_failure[0] = '\0';
    last_failed_file = nullptr;
}

char *read_watch_problem(void)
{
    return first_failure[0] != '\0' ? strdup(first_failure) : nullptr;
}
