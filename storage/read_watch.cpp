/*
 * RocksDB has no hook for this, so the linker's --wrap sends two of the static library's inner
 * calls here (see CMakeLists.txt). With a RocksDB that lacks either, the daemon does not link.
 */
#include "storage/read_watch.h"

#include <cstring>

#include <rocksdb/io_status.h>

using rocksdb::IOStatus;
using rocksdb::Status;

/* BlockFetcher::ReadBlockContents reads, verifies and decompresses every block. */
IOStatus real_read_block(void *fetcher) __asm__("__real_" READ_BLOCK);
IOStatus read_block(void *fetcher) __asm__("__wrap_" READ_BLOCK);

/* NewErrorInternalIterator stands in for a file that cannot be opened. */
void *real_failed_file(const Status &status, void *arena) __asm__("__real_" FAILED_FILE);
void *failed_file(const Status &status, void *arena) __asm__("__wrap_" FAILED_FILE);

namespace
{

thread_local char first_failure[512];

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
    return real_failed_file(status, arena);
}

void read_watch_start(void)
{
    first_failure[0] = '\0';
}

char *read_watch_problem(void)
{
    return first_failure[0] != '\0' ? strdup(first_failure) : nullptr;
}
