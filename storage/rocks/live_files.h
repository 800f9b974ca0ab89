/* The files that make up an open database at one moment, found without a flush. */
#pragma once

#include <stdint.h>

#include <rocksdb/c.h>

#ifdef __cplusplus
extern "C" {
#endif

/* The size of a file that never changes. */
#define LIVE_FILE_WHOLE UINT64_MAX

/* Of a file that grows, only the first `size` bytes count. Gives 0, or an errno. */
typedef int live_file_visitor(void *context, const char *name, uint64_t size);

/*
 * None of them is removed before its visit. CURRENT is left out. No write may be in progress, but
 * flushes and compactions may. Gives NULL, or a problem for rocks_check.
 */
char *live_files_visit(rocksdb_t *db, live_file_visitor *visit, void *context);

#ifdef __cplusplus
}
#endif
